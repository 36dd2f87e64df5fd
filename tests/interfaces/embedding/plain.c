/* A user's C code: minimises |x - 2.6| over the integers, on a thread that Python never saw. */
#include <subgrad.h>

#include <pthread.h>

static void *solve(void *x) {
    const double A[] = {1, -1}, b[] = {-2.6, 2.6}, lower = -100, upper = 100;
    subgrad_problem problem = subgrad_defaults(1);
    subgrad_result result;
    problem.lower = &lower;
    problem.upper = &upper;
    if (subgrad_minimax(2, A, b, &problem, (double *)x, &result) != SUBGRAD_OPTIMAL)
        *(double *)x = NAN;
    return NULL;
}

double nearest(void) {
    double x = NAN;
    pthread_t thread;
    if (pthread_create(&thread, NULL, solve, &x) == 0) pthread_join(thread, NULL);
    return x;
}
