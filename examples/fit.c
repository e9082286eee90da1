/* Fits periodograms from C and prints the population's draws, one number a line.
 *
 *     make capi
 *     cc examples/fit.c -Irust/capi/include -Ltarget/release -lhbest -o fit
 *     LD_LIBRARY_PATH=target/release ./fit seed 1 model paper < periodograms.txt
 *
 * Arguments are pairs of a setting and its value. Each series in the input is
 * "group weight count", then count pairs of "angle ordinate".
 */
#include <hbest.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* Gives up after ten minutes. */
static int past_deadline(uint64_t done, uint64_t total, void *deadline) {
    return done < total && time(NULL) > *(time_t *)deadline;
}

static HbestStatus failed(HbestStatus status) {
    if (status) fprintf(stderr, "error %d: %s\n", status, hbest_last_error());
    return status;
}

static HbestStatus read_series(HbestRequest *request) {
    size_t group, count = 0;
    double weight;
    HbestStatus status = HBEST_STATUS_OK;
    while (!status && scanf("%zu %lf %zu", &group, &weight, &count) == 3) {
        double *angles = calloc(count, 2 * sizeof(double));
        size_t j = 0;
        while (angles && j < count && scanf("%lf %lf", &angles[j], &angles[count + j]) == 2) j++;
        if (!angles || j < count) {
            free(angles);
            break;
        }
        status = failed(hbest_add_series(request, NULL, angles, angles + count, count, weight, group));
        free(angles);
        count = 0;
    }
    if (!status && (count || !feof(stdin))) {
        fprintf(stderr, "error: the input is cut short, or is not all numbers\n");
        status = HBEST_STATUS_BAD_DATA;
    }
    return status;
}

int main(int argc, char **argv) {
    HbestRequest *request = hbest_request_new();
    HbestFit *fit = NULL;
    HbestArray population;
    time_t deadline = time(NULL) + 600;

    HbestStatus status = read_series(request);
    for (int i = 1; !status && i < argc; i += 2) status = failed(hbest_set(request, argv[i], argv[i + 1]));
    if (!status) status = failed(hbest_sample(request, past_deadline, &deadline, &fit));
    if (!status) status = failed(hbest_fit_get(fit, "population", &population));
    for (size_t i = 0; !status && i < population.count; i++) printf("%.17g\n", population.values[i]);

    hbest_fit_free(fit);
    hbest_request_free(request);
    return status;
}
