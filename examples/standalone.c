/* A program that starts Python only to run subgrad: a QUBO of 70 variables, then the same with at
 * most 10 ones. With the Python that has subgrad first on the PATH:
 *
 *     cc standalone.c $(python -m subgrad.include) -o standalone && ./standalone
 */
#include <subgrad.h>

enum { N = 70 };

static int report(subgrad_solver *solver, const char *title) {
    double x[N];
    subgrad_result result;
    subgrad_status status = subgrad_solve(solver, NULL, x, &result);
    printf("%s: %g at ", title, result.fun);
    for (int j = 0; j < N && result.found; j++) printf("%d", (int)x[j]);
    printf(" (%s)\n", result.message);
    return status != SUBGRAD_OPTIMAL;
}

int main(void) {
    static double Q[N * N], lower[N], upper[N];
    unsigned state = 1;
    for (int k = 0; k < N * N; k++) {
        state = state * 1103515245u + 12345u;
        Q[k] = (int)(state >> 16) % 201 - 100;
    }
    for (int j = 0; j < N; j++) upper[j] = 1;

    Py_Initialize();
    subgrad_problem problem = subgrad_defaults(N);
    problem.lower = lower;
    problem.upper = upper;
    subgrad_solver *solver = subgrad_quadratic((subgrad_matrix){N, Q, NULL, NULL}, NULL, &problem);
    if (!solver) {
        fprintf(stderr, "%s\n", subgrad_error());
        return 1;
    }
    int failed = report(solver, "free");

    const double most = 10;
    failed |= subgrad_add_rows(solver, (subgrad_matrix){1, upper, NULL, NULL}, NULL, &most) < 0;
    failed |= report(solver, "at most 10");

    subgrad_free(solver);
    return Py_FinalizeEx() < 0 || failed;
}
