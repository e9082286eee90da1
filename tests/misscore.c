/* Misusing a reference must give a status and leak nothing, and threads may share one. */
#include <assert.h>
#include <hbest.h>
#include <pthread.h>
#include <string.h>

enum { BEATS = 90, THREADS = 4 };
static const HbestCovariate WHO[] = {{"age", "40"}, {"sex", "male"}};
static const double HF[] = {0.15, 0.4};
static HbestReference *reference;
static double beats[BEATS];

static void *centile(void *out) {
    HbestScore *score;
    HbestBandScore band;
    assert(!hbest_score(reference, beats, BEATS, 0, WHO, 2, &score));
    assert(!hbest_score_band(score, HF, NULL, 0.95, &band));
    *(double *)out = band.centile;
    hbest_score_free(score);
    return NULL;
}

int main(int argc, char **argv) {
    HbestScore *score;
    HbestVerdict verdict;
    HbestBandScore band;
    const double *edges, backwards[] = {0.4, 0.15}, slow[] = {0.005, 0.04};
    size_t count;
    for (int i = 0; i < BEATS; i++) beats[i] = 850 + i * i * i % 61;

    assert(argc == 2 && hbest_reference_load(NULL, &reference) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_reference_load(argv[0], &reference) == HBEST_STATUS_BAD_DATA && !reference);
    assert(strstr(hbest_last_error(), "not an hbest reference"));
    assert(hbest_reference_load(argv[1], NULL) && !hbest_reference_load(argv[1], &reference));
    assert(hbest_reference_edges(reference, NULL, &count) && !hbest_reference_edges(reference, &edges, &count));
    assert(edges[0] == 0 && edges[count - 1] == 0.5);

    assert(hbest_score(NULL, beats, BEATS, 0, WHO, 2, &score) == HBEST_STATUS_BAD_ARGUMENT && !score);
    assert(hbest_score(reference, NULL, BEATS, 0, WHO, 2, &score) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_score(reference, beats, BEATS, 0, NULL, 2, &score) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_score(reference, beats, BEATS, 0, &(HbestCovariate){"age", NULL}, 1, &score) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_score(reference, beats, BEATS, 0, NULL, 0, &score) == HBEST_STATUS_BAD_DATA);
    assert(hbest_score(reference, beats, BEATS, 4, WHO, 2, &score) == HBEST_STATUS_BAD_ARGUMENT);
    for (size_t few = 0; few < 14; few++)
        assert(hbest_score(reference, beats, few, 0, WHO, 2, &score) == HBEST_STATUS_BAD_DATA);

    pthread_t threads[THREADS];
    double found[THREADS];
    for (int i = 0; i < THREADS; i++) assert(!pthread_create(threads + i, NULL, centile, found + i));
    for (int i = 0; i < THREADS; i++) assert(!pthread_join(threads[i], NULL) && found[i] == found[0]);

    assert(!hbest_score(reference, beats, BEATS, 0, WHO, 2, &score));
    hbest_reference_free(reference); /* A score outlives it. */
    assert(hbest_score_test(score, NULL) && hbest_score_test(NULL, &verdict) && !hbest_score_test(score, &verdict));
    assert(hbest_score_band(score, NULL, NULL, 0.95, &band) == HBEST_STATUS_BAD_ARGUMENT);
    assert(hbest_score_band(score, backwards, NULL, 0.95, &band) == HBEST_STATUS_BAD_SETTING);
    assert(hbest_score_band(score, HF, HF, 0.95, &band) == HBEST_STATUS_BAD_SETTING);
    assert(hbest_score_band(score, HF, NULL, 1, &band) == HBEST_STATUS_BAD_SETTING);
    assert(!hbest_score_band(score, slow, NULL, 0.95, &band) && strstr(band.flag, "too short"));
    hbest_score_free(score), hbest_score_free(NULL), hbest_reference_free(NULL);
    return 0;
}
