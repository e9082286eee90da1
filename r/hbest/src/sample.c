/* Passes R's vectors to the C interface. The R side has already coerced every argument. */
#include <R.h>
#include <Rinternals.h>
#include <hbest.h>

static void check_interrupt(void *unused) {
    (void)unused;
    R_CheckUserInterrupt();
}

/* An interrupt jumps, which must not happen through Rust's frames. */
static int interrupted(uint64_t done, uint64_t total, void *unused) {
    (void)done, (void)total, (void)unused;
    return !R_ToplevelExec(check_interrupt, NULL);
}

struct call {
    SEXP names, angles, ordinates, weights, groups, covariates, settings;
    HbestRequest *request;
    HbestFit *fit;
};

static void check(HbestStatus status) {
    if (status) Rf_errorcall(R_NilValue, "%s", hbest_last_error());
}

static const char *text(SEXP strings, R_xlen_t i) {
    return Rf_translateCharUTF8(STRING_ELT(strings, i));
}

/* Row-major values are a column-major array with its axes reversed. R turns them back. */
static SEXP reversed_array(const HbestArray *array) {
    SEXP values = PROTECT(Rf_allocVector(REALSXP, array->count));
    SEXP dim = PROTECT(Rf_allocVector(INTSXP, array->rank));
    Memcpy(REAL(values), array->values, array->count);
    for (size_t i = 0; i < array->rank; i++) INTEGER(dim)[i] = (int)array->shape[array->rank - 1 - i];
    Rf_setAttrib(values, R_DimSymbol, dim);
    Rf_setAttrib(values, Rf_install("axes"), PROTECT(Rf_mkString(array->dims)));
    UNPROTECT(3);
    return values;
}

static SEXP run(void *data) {
    struct call *c = data;
    SEXP keys = Rf_getAttrib(c->settings, R_NamesSymbol);
    for (R_xlen_t i = 0; i < XLENGTH(c->settings); i++)
        check(hbest_set(c->request, text(keys, i), text(c->settings, i)));
    for (R_xlen_t i = 0; i < XLENGTH(c->angles); i++) {
        SEXP angles = VECTOR_ELT(c->angles, i), ordinates = VECTOR_ELT(c->ordinates, i);
        check(hbest_add_series(c->request, text(c->names, i), REAL(angles), REAL(ordinates),
                               XLENGTH(angles), REAL(c->weights)[i], INTEGER(c->groups)[i] - 1));
    }
    for (R_xlen_t i = 0; i < XLENGTH(c->covariates); i++) {
        SEXP values = VECTOR_ELT(c->covariates, i);
        check(hbest_add_covariate(c->request, REAL(values), XLENGTH(values)));
    }
    check(hbest_sample(c->request, interrupted, NULL, &c->fit));

    size_t count = hbest_fit_count(c->fit);
    SEXP arrays = PROTECT(Rf_allocVector(VECSXP, count)), names = PROTECT(Rf_allocVector(STRSXP, count));
    for (size_t i = 0; i < count; i++) {
        HbestArray array;
        check(hbest_fit_at(c->fit, i, &array));
        SET_VECTOR_ELT(arrays, i, reversed_array(&array));
        SET_STRING_ELT(names, i, Rf_mkChar(array.name));
    }
    Rf_setAttrib(arrays, R_NamesSymbol, names);
    UNPROTECT(2);
    return arrays;
}

static void release(void *data) {
    struct call *c = data;
    hbest_fit_free(c->fit);
    hbest_request_free(c->request);
}

SEXP C_sample(SEXP names, SEXP angles, SEXP ordinates, SEXP weights, SEXP groups, SEXP covariates,
              SEXP settings) {
    struct call c = {names, angles, ordinates, weights, groups, covariates, settings,
                     hbest_request_new(), NULL};
    return R_ExecWithCleanup(run, &c, release, &c);
}
