/* Passes R's vectors to the C interface. The R side has already coerced every argument. */
#include <R.h>
#include <Rinternals.h>
#include <hbest.h>
#include <string.h>

static void check_interrupt(void *unused) {
    (void)unused;
    R_CheckUserInterrupt();
}

/* An interrupt jumps, which must not happen through Rust's frames. */
static int interrupted(uint64_t done, uint64_t total, void *unused) {
    (void)done, (void)total, (void)unused;
    return !R_ToplevelExec(check_interrupt, NULL);
}

/* `data` is the list that request_data() makes, and `question` that of one entry point. */
struct call {
    SEXP data, question;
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

static SEXP field(SEXP list, const char *name) {
    SEXP names = Rf_getAttrib(list, R_NamesSymbol);
    for (R_xlen_t i = 0; i < XLENGTH(list); i++)
        if (!strcmp(CHAR(STRING_ELT(names, i)), name)) return VECTOR_ELT(list, i);
    Rf_errorcall(R_NilValue, "the fit has no %s; fit it again", name);
}

/* R's integers, less `first`. R frees them when the call ends. */
static size_t *sizes(SEXP integers, int first) {
    size_t *values = (size_t *)R_alloc(XLENGTH(integers) + 1, sizeof(size_t));
    for (R_xlen_t i = 0; i < XLENGTH(integers); i++) values[i] = INTEGER(integers)[i] - first;
    return values;
}

static void describe(HbestRequest *request, SEXP data) {
    SEXP names = field(data, "names"), covariates = field(data, "covariates");
    SEXP weights = field(data, "weights"), groups = field(data, "groups");
    for (R_xlen_t i = 0; i < XLENGTH(names); i++) {
        SEXP angles = VECTOR_ELT(field(data, "angles"), i), ordinates = VECTOR_ELT(field(data, "ordinates"), i);
        check(hbest_add_series(request, text(names, i), REAL(angles), REAL(ordinates),
                               XLENGTH(angles), REAL(weights)[i], INTEGER(groups)[i] - 1));
    }
    for (R_xlen_t i = 0; i < XLENGTH(covariates); i++) {
        SEXP values = VECTOR_ELT(covariates, i);
        check(hbest_add_covariate(request, REAL(values), XLENGTH(values)));
    }
    const char *kinds[] = {"subjects", "conditions", "recordings"};
    for (int i = 0; i < 3; i++) {
        SEXP labels = field(data, kinds[i]);
        check(hbest_set_labels(request, kinds[i], sizes(labels, 1), XLENGTH(labels)));
    }
}

static void set_all(HbestRequest *request, SEXP settings) {
    SEXP keys = Rf_getAttrib(settings, R_NamesSymbol);
    for (R_xlen_t i = 0; i < XLENGTH(settings); i++) check(hbest_set(request, text(keys, i), text(settings, i)));
}

/* NULL if the user interrupted it. */
static SEXP sample(void *data) {
    struct call *c = data;
    set_all(c->request, c->question);
    describe(c->request, c->data);
    HbestStatus status = hbest_sample(c->request, interrupted, NULL, &c->fit);
    if (status == HBEST_STATUS_CANCELLED) return R_NilValue;
    check(status);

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

/* The reverse of reversed_array. */
static HbestArray row_major(SEXP values) {
    SEXP dim = Rf_getAttrib(values, R_DimSymbol);
    size_t rank = XLENGTH(dim), *shape = sizes(dim, 0);
    for (size_t i = 0; i < rank; i++) shape[i] = INTEGER(dim)[rank - 1 - i];
    return (HbestArray){"", "", rank, shape, XLENGTH(values), REAL(values)};
}

/* A column of four figures for each column of weights, or without any, for each recording. */
static SEXP powers(void *data) {
    struct call *c = data;
    describe(c->request, c->data);
    SEXP weights = field(c->question, "weights");
    HbestArray means = row_major(field(c->question, "means"));
    double *band = REAL(field(c->question, "band")), prob = Rf_asReal(field(c->question, "prob"));
    int count = Rf_isNull(weights) ? Rf_asInteger(field(c->question, "count")) : Rf_ncols(weights);
    HbestEstimate *found = (HbestEstimate *)R_alloc(count, sizeof(HbestEstimate));
    if (Rf_isNull(weights)) {
        HbestArray spread = row_major(field(c->question, "spread"));
        check(hbest_band_powers(c->request, &means, &spread, band[0], band[1], prob, found, count));
    } else {
        size_t known = Rf_nrows(weights);
        for (int i = 0; i < count; i++)
            check(hbest_band_contrast(c->request, &means, band[0], band[1], REAL(weights) + i * known,
                                      known, prob, found + i));
    }
    SEXP table = Rf_allocMatrix(REALSXP, 4, count);
    memcpy(REAL(table), found, count * sizeof(HbestEstimate));
    return table;
}

/* The statistic, its p-value and the contrasts left out; or, as text, why the design cannot answer. */
static SEXP test(void *data) {
    struct call *c = data;
    set_all(c->request, field(c->question, "settings"));
    describe(c->request, c->data);
    SEXP weights = field(c->question, "weights"), bands = field(c->question, "bands");
    HbestTest found;
    HbestStatus status = hbest_test(c->request, REAL(weights), Rf_ncols(weights), Rf_nrows(weights), REAL(bands),
                                    XLENGTH(bands) / 2, Rf_asInteger(field(c->question, "resamples")), &found);
    if (status == HBEST_STATUS_UNANSWERABLE) return Rf_mkString(hbest_last_error());
    check(status);
    SEXP figures = Rf_allocVector(REALSXP, 3);
    REAL(figures)[0] = found.statistic, REAL(figures)[1] = found.p_value, REAL(figures)[2] = found.left_out;
    return figures;
}

static void release(void *data) {
    struct call *c = data;
    hbest_fit_free(c->fit);
    hbest_request_free(c->request);
}

static SEXP with_request(SEXP (*work)(void *), SEXP data, SEXP question) {
    struct call c = {data, question, hbest_request_new(), NULL};
    return R_ExecWithCleanup(work, &c, release, &c);
}

SEXP C_sample(SEXP data, SEXP settings) { return with_request(sample, data, settings); }

SEXP C_powers(SEXP data, SEXP question) { return with_request(powers, data, question); }

SEXP C_test(SEXP data, SEXP question) { return with_request(test, data, question); }
