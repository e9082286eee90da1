"""The models stated afresh in PyMC and NumPyro. Nothing here uses hbest."""

import time

import numpy as np


def whittle_terms(series, n_basis):
    """For each distinct length: which series have it, their basis, and their periodograms."""
    terms = []
    for n in sorted({len(x) for x in series}):
        members = np.array([at for at, x in enumerate(series) if len(x) == n])
        angles = 2 * np.pi * np.arange(1, n // 2 + 1) / n
        psi = np.sqrt(2) * np.cos(np.outer(np.arange(n_basis + 1), angles))
        psi[0] = 1
        ordinates = np.abs(np.fft.rfft([series[at] for at in members])[:, 1:]) ** 2 / n
        terms.append((members, psi, ordinates))
    return terms


def decay_sd(n_basis):
    return 1 / np.sqrt(4 * np.pi) / np.arange(1, n_basis + 1)


def half_t(name, nu=2, lower=0.001, upper=100, shape=()):
    """A bounded half-t scale. Its normalising constant is fixed, so it is left out."""
    import pymc as pm

    value = pm.Uniform(name, lower, upper, shape=shape, initval=np.full(shape, lower + 0.5))
    pm.Potential(f"{name}_prior", pm.logp(pm.StudentT.dist(nu=nu), value).sum())
    return value


def observe(theta, series, n_basis):
    import pymc as pm

    for at, (members, psi, ordinates) in enumerate(whittle_terms(series, n_basis)):
        g = theta[members] @ psi
        pm.Potential(f"whittle{at}", -(g + ordinates * pm.math.exp(-g)).sum())


def pymc_paper(series, n_basis, centred):
    import pymc as pm
    import pytensor.tensor as pt

    count, sd = len(series), decay_sd(n_basis)
    with pm.Model() as model:
        tau = half_t("tau")
        zeta = half_t("zeta", 5, 1.001, 15, (count,))
        population = pm.Normal("population", 0, pt.concatenate([[10.0], tau * sd]))
        shape = tau * pt.sqrt(zeta**2 - 1)[:, None] * sd
        local = pt.concatenate([np.full((count, 1), np.sqrt(0.1)), shape], axis=1)
        if centred:
            theta = pm.Normal("individual", population, local)
        else:
            z = pm.Normal("z", shape=(count, n_basis + 1))
            theta = pm.Deterministic("individual", population + local * z)
        observe(theta, series, n_basis)
    return model


def run_nutpie(model, **options):
    """The posterior, and the seconds that sampling took. Compiling is not timed."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    start = time.perf_counter()
    trace = nutpie.sample(compiled, progress_bar=False, save_warmup=False, **options)
    return trace, time.perf_counter() - start


def run_numpyro(series, n_basis, centred, tune, draws, seed):
    """The draws of the paper's model, and the seconds they took. Compiling is not timed."""
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()
    count, sd, terms = len(series), decay_sd(n_basis), whittle_terms(series, n_basis)

    def scale(name, nu, lower, upper, shape):
        value = numpyro.sample(name, dist.Uniform(lower, upper), sample_shape=shape)
        numpyro.factor(f"{name}_prior", dist.StudentT(nu).log_prob(value).sum())
        return value

    def model():
        tau, zeta = scale("tau", 2, 0.001, 100, ()), scale("zeta", 5, 1.001, 15, (count,))
        population = numpyro.sample("population", dist.Normal(0, jnp.append(10.0, tau * sd)))
        shape = tau * jnp.sqrt(zeta**2 - 1)[:, None] * sd
        local = jnp.hstack([jnp.full((count, 1), np.sqrt(0.1)), shape])
        if centred:
            theta = numpyro.sample("individual", dist.Normal(population, local))
        else:
            z = numpyro.sample("z", dist.Normal(jnp.zeros_like(local)))
            theta = numpyro.deterministic("individual", population + local * z)
        for at, (members, psi, ordinates) in enumerate(terms):
            g = theta[members] @ psi
            numpyro.factor(f"whittle{at}", -(g + ordinates * jnp.exp(-g)).sum())

    # As in PyMC. The default start draws coefficients so large that the chain never moves.
    zeros = np.zeros((count, n_basis + 1))
    start = {"tau": 0.5, "zeta": np.full(count, 1.5), "population": zeros[0]}
    start |= {"individual": zeros, "z": zeros}
    sampler = NUTS(model, init_strategy=init_to_value(values=start))
    mcmc = MCMC(sampler, num_warmup=tune, num_samples=draws, progress_bar=False)

    def run(key):
        mcmc.run(key)
        return mcmc.get_samples(group_by_chain=True)

    key = jax.random.PRNGKey(seed)
    compiled = jax.jit(run).lower(key).compile()
    begun = time.perf_counter()
    samples = jax.block_until_ready(compiled(key))
    return {name: np.asarray(x) for name, x in samples.items()}, time.perf_counter() - begun
