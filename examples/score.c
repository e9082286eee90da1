/* Scores one person's heartbeats against a reference, and prints LF, HF and LF/HF.
 *
 *     make capi demo
 *     cc examples/score.c -Irust/capi/include -Ltarget/release -lhbest -o score
 *     LD_LIBRARY_PATH=target/release ./score hbest-demo/reference.json age 54 sex female < rr.txt
 *
 * The reference is followed by pairs of a covariate and its value. The input is intervals in ms.
 */
#include <hbest.h>
#include <stdio.h>

enum { MOST_BEATS = 200000, MOST_COVARIATES = 32 };
static const double LF[] = {0.04, 0.15}, HF[] = {0.15, 0.4};

static HbestStatus show(const HbestScore *score, const char *name, const double *band, const double *over) {
    HbestBandScore own;
    HbestStatus status = hbest_score_band(score, band, over, 0.95, &own);
    if (status) return status;
    printf("%s %.9g %.9g %.9g %.9g\n", name, own.estimate, own.lower, own.upper, own.centile);
    if (*own.flag) fprintf(stderr, "warning: %s: %s\n", name, own.flag);
    return status;
}

int main(int argc, char **argv) {
    static double intervals[MOST_BEATS];
    HbestCovariate covariates[MOST_COVARIATES];
    size_t count = 0, known = 0;
    while (count < MOST_BEATS && scanf("%lf", &intervals[count]) == 1) count++;
    if (argc % 2 || argc > 2 * MOST_COVARIATES || !feof(stdin)) {
        fprintf(stderr, "usage: score REFERENCE [COVARIATE VALUE]... < intervals in ms\n");
        return HBEST_STATUS_BAD_ARGUMENT;
    }
    for (int i = 2; i < argc; i += 2) covariates[known++] = (HbestCovariate){argv[i], argv[i + 1]};

    HbestReference *reference = NULL;
    HbestScore *score = NULL;
    HbestVerdict verdict;
    HbestStatus status = hbest_reference_load(argv[1], &reference);
    if (!status) status = hbest_score(reference, intervals, count, 0, covariates, known, &score);
    if (!status) status = hbest_score_test(score, &verdict);
    if (!status && *verdict.flags) fprintf(stderr, "warning: %s\n", verdict.flags);
    if (!status) printf("band estimate lower upper centile\n");
    if (!status) status = show(score, "LF", LF, NULL);
    if (!status) status = show(score, "HF", HF, NULL);
    if (!status) status = show(score, "LF/HF", LF, HF);
    if (status) fprintf(stderr, "error %d: %s\n", status, hbest_last_error());
    else printf("# The whole spectrum has p = %.9g. This is not a diagnosis.\n", verdict.p_value);

    hbest_score_free(score);
    hbest_reference_free(reference);
    return status;
}
