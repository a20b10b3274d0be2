/* Times warm DAQP on recorded shield problems: shield_daqp FILE.
 *
 * DAQP gets its best form: no Hessian (least distance in u = x - z), a diagonal service as bounds, one setup and
 * then updates. Its emergency action is one more warm problem, in which the excess is a heavily penalised variable.
 * It keeps its default tolerance of 1e-6.
 *
 * Prints the timer's own cost, then for each instance the microseconds, 1 if it was solved, and the shares. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "api.h"
#include "utils.h"

#define PENALTY 1e3

typedef struct {
    DAQPProblem problem;
    DAQPWorkspace work;
    DAQPResult result;
    int ready;
} Solver;

static int sensors, entry_count, *items, *links;

static double micros_since(const struct timespec *start) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (now.tv_sec - start->tv_sec) * 1e6 + (now.tv_nsec - start->tv_nsec) / 1e3;
}

/* The constraints are the bounds on the shares, their sum, and then `rows` rows of the service. */
static void create(Solver *solver, int variables, int rows) {
    DAQPProblem *problem = &solver->problem;
    problem->n = variables;
    problem->ms = sensors;
    problem->m = sensors + 1 + rows;
    problem->A = calloc((size_t)(1 + rows) * variables, sizeof(double));
    problem->blower = calloc(problem->m, sizeof(double));
    problem->bupper = calloc(problem->m, sizeof(double));
    problem->sense = calloc(problem->m, sizeof(int));
    for (int link = 0; link < sensors; link++) problem->A[link] = 1;
    for (int row = 0; row < problem->m; row++) problem->bupper[row] = DAQP_INF;
    problem->sense[sensors] = DAQP_ACTIVE | DAQP_IMMUTABLE;
    solver->result.x = calloc(variables, sizeof(double));
    solver->result.lam = calloc(problem->m, sizeof(double));
}

static int solve(Solver *solver, const double *instance, double *shares) {
    const double *success = instance, *thresholds = instance + sensors;
    const double *proposal = instance + 2 * sensors, *ages = instance + 3 * sensors;
    DAQPProblem *problem = &solver->problem;
    int has_rows = problem->m > sensors + 1, width = problem->n;
    double room = 1, *least = problem->blower + sensors + 1, *matrix = problem->A + width;
    for (int link = 0; link < sensors; link++) {
        double needed = !has_rows && thresholds[link] > 0 ? thresholds[link] / success[link] : 0;
        problem->blower[link] = needed - proposal[link];
        room -= proposal[link];
    }
    problem->blower[sensors] = problem->bupper[sensors] = room;
    if (has_rows) {
        for (int item = 0; item < sensors; item++) least[item] = thresholds[item];
        for (int entry = 0; entry < entry_count; entry++) {
            matrix[items[entry] * width + links[entry]] = success[links[entry]];
            least[items[entry]] -= success[links[entry]] * proposal[links[entry]];
        }
    }
    for (int item = 0; width > sensors && item < sensors; item++) {
        matrix[item * width + sensors] = 1 / ages[item];
        least[item] += PENALTY / ages[item];
    }
    int flag = solver->ready
        ? daqp_update_ldp(DAQP_UPDATE_d | (has_rows ? DAQP_UPDATE_M : 0), &solver->work, problem)
        : setup_daqp(problem, &solver->work, NULL);
    if (flag < 0) return 0;
    solver->ready = 1;
    daqp_solve(&solver->result, &solver->work);
    if (solver->result.exitflag <= 0) return 0;
    for (int link = 0; link < sensors; link++) shares[link] = proposal[link] + solver->result.x[link];
    return 1;
}

static double *read_doubles(FILE *file, size_t count) {
    double *values = malloc(count * sizeof(double));
    if (!file || !values || fread(values, sizeof(double), count, file) != count) {
        fprintf(stderr, "cannot read the instances\n");
        exit(1);
    }
    return values;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv) {
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    double *header = read_doubles(file, 4);
    sensors = header[0];
    entry_count = header[1];
    size_t count = header[2];
    int emergency = header[3];
    double *entries = read_doubles(file, 2 * entry_count), *instances = read_doubles(file, 4 * sensors * count);
    items = malloc(entry_count * sizeof(int));
    links = malloc(entry_count * sizeof(int));
    for (int entry = 0; entry < entry_count; entry++) {
        items[entry] = entries[2 * entry];
        links[entry] = entries[2 * entry + 1];
    }
    static Solver shield, fallback;
    create(&shield, sensors, entry_count > sensors ? sensors : 0);
    create(&fallback, sensors + 1, sensors);

    struct timespec start;
    double idle[1001], *shares = calloc(sensors, sizeof(double));
    for (int round = 0; round < 1001; round++) {
        clock_gettime(CLOCK_MONOTONIC, &start);
        idle[round] = micros_since(&start);
    }
    qsort(idle, 1001, sizeof(double), ascending);

    /* Printing waits for the end, to leave the caches alone. */
    size_t width = 2 + sensors;
    double *results = malloc(count * width * sizeof(double));
    for (size_t index = 0; index < count; index++) {
        const double *instance = instances + 4 * sensors * index;
        clock_gettime(CLOCK_MONOTONIC, &start);
        int solved = solve(&shield, instance, shares) || (emergency && solve(&fallback, instance, shares));
        double micros = micros_since(&start);
        results[index * width] = micros;
        results[index * width + 1] = solved;
        for (int link = 0; link < sensors; link++) results[index * width + 2 + link] = shares[link];
    }
    printf("%g\n", idle[500]);
    for (size_t index = 0; index < count * width; index++) printf("%.15g\n", results[index]);
    return 0;
}
