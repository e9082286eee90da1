/* Every way to misuse or stop the C interface must give its status, and leak nothing. */
#include <assert.h>
#include <hbest.h>
#include <pthread.h>
#include <string.h>

static int stop_once_started(uint64_t done, uint64_t total, void *user) {
    (void)total, (void)user;
    return done > 0;
}

static void *cancel(void *request) {
    hbest_cancel(request);
    return NULL;
}

int main(void) {
    double angles[] = {0.5, 1, 1.5, 2, 2.5, 3}, ordinates[] = {1, 2, 1, 3, 1, 2}, ages[] = {20, 35, 70};
    HbestRequest *request = hbest_request_new();
    HbestFit *fit = NULL;
    HbestArray array;
    pthread_t thread;

    assert(strlen(hbest_version()) >= 5 && !strcmp(hbest_last_error(), ""));
    assert(hbest_set(NULL, "draws", "5") == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_set(request, "\xff", "5") == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_set(request, "drawz", "5") == HBEST_STATUS_BAD_SETTING);
    assert(strstr(hbest_last_error(), "drawz"));
    assert(hbest_add_series(request, NULL, NULL, ordinates, 6, 1, 0) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_add_covariate(request, ages, (size_t)-1) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_sample(request, NULL, NULL, NULL) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_sample(request, NULL, NULL, &fit) == HBEST_STATUS_BAD_DATA && !fit);

    for (int i = 0; i < 3; i++) assert(!hbest_add_series(request, "a", angles, ordinates, 6, 1, 0));
    assert(!hbest_add_covariate(request, ages, 3));
    assert(!hbest_set(request, "draws", "5") && !hbest_set(request, "tune", "5"));
    assert(!hbest_sample(request, NULL, NULL, &fit));
    assert(!hbest_fit_get(fit, "effect", &array) && !strcmp(array.dims, "chain,draw,covariate,basis"));
    assert(array.rank == 4 && array.shape[1] == 5 && array.count == 4 * 5 * array.shape[3]);
    assert(hbest_fit_get(fit, "nothing", &array) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_fit_at(fit, hbest_fit_count(fit), &array) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_fit_at(fit, 0, NULL) == HBEST_STATUS_BAD_ARGUMENT);

    HbestArray means, spread;
    HbestEstimate powers[3];
    double weights[] = {1, 0};
    size_t people[] = {0, 0, 1};
    assert(!hbest_fit_get(fit, "individual_mean", &means) && !hbest_fit_get(fit, "individual", &spread));
    assert(!hbest_band_contrast(request, &means, 0.5, 3, weights, 2, 0.9, powers));
    assert(powers->lower < powers->estimate && powers->estimate < powers->upper);
    assert(hbest_band_contrast(request, &means, 3, 0.5, weights, 2, 0.9, powers));
    assert(hbest_band_contrast(request, &means, 0.5, 3, weights, 1, 0.9, powers));
    assert(hbest_band_contrast(request, &means, 0.5, 3, weights, 2, 1.5, powers));
    assert(hbest_band_contrast(request, NULL, 0.5, 3, weights, 2, 0.9, powers));
    assert(hbest_band_contrast(request, &array, 0.5, 3, weights, 2, 0.9, powers));
    assert(!hbest_band_powers(request, &means, &spread, 0.5, 3, 0.9, powers, 3));
    assert(hbest_band_powers(request, &means, &spread, 0.5, 3, 0.9, powers, 2));
    assert(hbest_band_powers(request, &means, &means, 0.5, 3, 0.9, powers, 3));
    assert(hbest_band_powers(request, &means, &spread, 0.5, 3, 0.9, NULL, 3));
    assert(hbest_set_labels(request, "friends", people, 3) && hbest_set_labels(request, "subjects", NULL, 3));
    hbest_fit_free(fit);

    HbestTest found;
    double effect[] = {0, 1}, band[] = {0.5, 3}, backwards[] = {3, 0.5}, sides[] = {1, -1};
    assert(hbest_test(request, effect, 1, 2, NULL, 0, 99, &found) == HBEST_STATUS_UNANSWERABLE);
    assert(strstr(hbest_last_error(), "too few"));
    HbestRequest *two = hbest_request_new();
    for (int i = 0; i < 10; i++) {
        double own[6];
        for (int j = 0; j < 6; j++) own[j] = (i < 5 ? 1 : 9) + 0.1 * ((i * j + i) % 7);
        assert(!hbest_add_series(two, NULL, angles, own, 6, 1, i / 5));
    }
    assert(!hbest_test(two, sides, 1, 2, band, 1, 99, &found));
    assert(found.p_value < 0.05 && found.people == 10 && !found.left_out);
    assert(hbest_test(two, sides, 1, 2, band, 1, 3, &found) == HBEST_STATUS_BAD_SETTING);
    assert(hbest_test(two, weights, 1, 2, band, 1, 99, &found) == HBEST_STATUS_BAD_SETTING);
    assert(hbest_test(two, sides, 1, 2, backwards, 1, 99, &found) && hbest_test(two, sides, 1, 2, NULL, 1, 99, &found));
    assert(hbest_test(two, sides, 0, 2, band, 1, 99, &found) && hbest_test(two, sides, 2, 1, band, 1, 99, &found));
    assert(hbest_test(two, sides, (size_t)-1, 2, band, 1, 99, &found) && hbest_test(two, sides, (size_t)-1, 0, band, 1, 99, &found));
    assert(hbest_test(two, NULL, 1, 2, band, 1, 99, &found) && hbest_test(two, sides, 1, 2, band, 1, 99, NULL));
    assert(hbest_test(NULL, sides, 1, 2, band, 1, 99, &found));
    hbest_request_free(two);

    assert(!hbest_set(request, "max_memory", "100"));
    assert(hbest_sample(request, NULL, NULL, &fit) == HBEST_STATUS_NO_RESOURCES && !fit);
    assert(!hbest_set(request, "max_memory", "1e9") && !hbest_set(request, "tune", "100000000"));
    assert(hbest_sample(request, stop_once_started, NULL, &fit) == HBEST_STATUS_CANCELLED && !fit);
    assert(!pthread_create(&thread, NULL, cancel, request));
    assert(hbest_sample(request, NULL, NULL, &fit) == HBEST_STATUS_CANCELLED && !fit);
    assert(!pthread_join(thread, NULL));

    hbest_cancel(NULL), hbest_fit_free(NULL), hbest_request_free(NULL), hbest_request_free(request);
    return 0;
}
