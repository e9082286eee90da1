/* Passes one recording to the C interface's scoring. The R side has already coerced every argument. */
#include <R.h>
#include <Rinternals.h>
#include <hbest.h>

static void check(HbestStatus status) {
    if (status) Rf_errorcall(R_NilValue, "%s", hbest_last_error());
}

static void free_reference(SEXP pointer) {
    hbest_reference_free(R_ExternalPtrAddr(pointer));
    R_ClearExternalPtr(pointer);
}

static void free_score(SEXP pointer) {
    hbest_score_free(R_ExternalPtrAddr(pointer));
    R_ClearExternalPtr(pointer);
}

/* An empty pointer that R frees, even if an error jumps past its owner. */
static SEXP owned(R_CFinalizer_t finalizer) {
    SEXP pointer = PROTECT(R_MakeExternalPtr(NULL, R_NilValue, R_NilValue));
    R_RegisterCFinalizerEx(pointer, finalizer, TRUE);
    UNPROTECT(1);
    return pointer;
}

/* The pointer, and the edges of its cells. */
SEXP C_reference(SEXP path) {
    SEXP pointer = PROTECT(owned(free_reference));
    HbestReference *reference;
    check(hbest_reference_load(Rf_translateCharUTF8(STRING_ELT(path, 0)), &reference));
    R_SetExternalPtrAddr(pointer, reference);
    const double *edges;
    size_t count;
    check(hbest_reference_edges(reference, &edges, &count));
    SEXP found = PROTECT(Rf_allocVector(VECSXP, 2));
    SET_VECTOR_ELT(found, 0, pointer);
    Memcpy(REAL(SET_VECTOR_ELT(found, 1, Rf_allocVector(REALSXP, count))), edges, count);
    UNPROTECT(2);
    return found;
}

/* `bands` has a column for each: its edges, and those that it is divided by, or NA. The result has
 * a column of figures for each, their flags, the test's figures, and the score's flags. */
SEXP C_score(SEXP reference, SEXP values, SEXP fs, SEXP names, SEXP texts, SEXP bands, SEXP prob) {
    if (TYPEOF(reference) != EXTPTRSXP || !R_ExternalPtrAddr(reference))
        Rf_errorcall(R_NilValue, "a reference does not outlive its R process; open it with hbest_load_reference()");
    HbestCovariate *covariates = (HbestCovariate *)R_alloc(XLENGTH(names) + 1, sizeof(HbestCovariate));
    for (R_xlen_t i = 0; i < XLENGTH(names); i++)
        covariates[i] = (HbestCovariate){Rf_translateCharUTF8(STRING_ELT(names, i)), Rf_translateCharUTF8(STRING_ELT(texts, i))};
    SEXP pointer = PROTECT(owned(free_score)), found = PROTECT(Rf_allocVector(VECSXP, 4));
    HbestScore *score;
    check(hbest_score(R_ExternalPtrAddr(reference), REAL(values), XLENGTH(values), Rf_asReal(fs), covariates,
                      XLENGTH(names), &score));
    R_SetExternalPtrAddr(pointer, score);

    int count = Rf_ncols(bands);
    double *figures = REAL(SET_VECTOR_ELT(found, 0, Rf_allocMatrix(REALSXP, 4, count)));
    SEXP flags = SET_VECTOR_ELT(found, 1, Rf_allocVector(STRSXP, count));
    for (int i = 0; i < count; i++, figures += 4) {
        const double *band = REAL(bands) + 4 * i;
        HbestBandScore own;
        check(hbest_score_band(score, band, ISNAN(band[2]) ? NULL : band + 2, Rf_asReal(prob), &own));
        figures[0] = own.estimate, figures[1] = own.lower, figures[2] = own.upper, figures[3] = own.centile;
        SET_STRING_ELT(flags, i, Rf_mkCharCE(own.flag, CE_UTF8));
    }
    HbestVerdict verdict;
    check(hbest_score_test(score, &verdict));
    double *test = REAL(SET_VECTOR_ELT(found, 2, Rf_allocVector(REALSXP, 3)));
    test[0] = verdict.seconds, test[1] = verdict.statistic, test[2] = verdict.p_value;
    SET_VECTOR_ELT(found, 3, Rf_ScalarString(Rf_mkCharCE(verdict.flags, CE_UTF8)));
    free_score(pointer);
    UNPROTECT(2);
    return found;
}
