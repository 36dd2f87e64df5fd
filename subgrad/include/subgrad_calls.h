/* Private: how the functions of subgrad.h reach the package.
 *
 * Built clients hold these layouts, so they never change; a new one gets a new capsule. */

/* The argument of the capsule "v1", which serves the single solves. */
typedef struct {
    subgrad_function f; /* NULL for max(Ax + b) */
    void *data;
    double curvature;
    int m;
    const double *A, *b;
} subgrad_objective_;

typedef subgrad_status (*subgrad_entry_)(const subgrad_objective_ *, const subgrad_problem *,
                                         double *, subgrad_result *);

/* The capsule "v2". Each function takes the GIL by itself. */
typedef struct {
    subgrad_entry_ once;
    subgrad_solver *(*quadratic)(subgrad_matrix, const double *, const subgrad_problem *);
    subgrad_solver *(*norm)(subgrad_matrix, const double *, double, const subgrad_problem *);
    subgrad_solver *(*planes)(subgrad_matrix, const double *, const subgrad_problem *);
    subgrad_solver *(*callback)(subgrad_function, void *, double, const subgrad_problem *);
    subgrad_solver *(*read)(const char *);
    void (*release)(subgrad_solver *);
    int (*size)(subgrad_solver *);
    int (*add_rows)(subgrad_solver *, subgrad_matrix, const double *, const double *);
    int (*set_sides)(subgrad_solver *, int, const double *, const double *);
    int (*remove_rows)(subgrad_solver *, int);
    int (*set_bounds)(subgrad_solver *, const double *, const double *);
    int (*set_linear)(subgrad_solver *, const double *);
    int (*set_target)(subgrad_solver *, const double *);
    int (*set_option)(subgrad_solver *, const char *, double);
    subgrad_status (*solve)(subgrad_solver *, const double *, double *, subgrad_result *);
    const char *(*error)(void);
} subgrad_table_;

static inline const subgrad_table_ *subgrad_imported_(void) {
    static const subgrad_table_ *table; /* guarded by the GIL */
    if (!Py_IsInitialized()) return NULL;
    PyGILState_STATE state = PyGILState_Ensure();
    if (!table) {
        table = (const subgrad_table_ *)PyCapsule_Import("subgrad._capi.v2", 0);
        if (!table) PyErr_Clear();
    }
    const subgrad_table_ *found = table;
    PyGILState_Release(state);
    return found;
}

static inline subgrad_status subgrad_fail_(subgrad_result *result, const char *message) {
    if (result) {
        result->found = 0;
        result->fun = INFINITY;
        result->bound = -INFINITY;
        result->nodes = result->nfev = 0;
        snprintf(result->message, sizeof result->message, "%s", message);
    }
    return SUBGRAD_ERROR;
}

#define SUBGRAD_CALL_(call, otherwise)                 \
    const subgrad_table_ *table = subgrad_imported_(); \
    return table ? table->call : otherwise

SUBGRAD_API const char *subgrad_error(void) {
    if (!Py_IsInitialized()) return "Python is not initialised";
    SUBGRAD_CALL_(error(), "the package subgrad cannot be imported, or is older than this header");
}

SUBGRAD_API subgrad_status subgrad_minimax(int m, const double *A, const double *b,
                                           const subgrad_problem *p, double *x, subgrad_result *r) {
    subgrad_objective_ objective = {NULL, NULL, 0, m, A, b};
    SUBGRAD_CALL_(once(&objective, p, x, r), subgrad_fail_(r, subgrad_error()));
}

SUBGRAD_API subgrad_status subgrad_minimize(subgrad_function f, void *data, double curvature,
                                            const subgrad_problem *p, double *x,
                                            subgrad_result *r) {
    subgrad_objective_ objective = {f, data, curvature, 0, NULL, NULL};
    if (!f) return subgrad_fail_(r, "f must not be NULL");
    SUBGRAD_CALL_(once(&objective, p, x, r), subgrad_fail_(r, subgrad_error()));
}

SUBGRAD_API subgrad_solver *subgrad_quadratic(subgrad_matrix Q, const double *c,
                                              const subgrad_problem *p) {
    SUBGRAD_CALL_(quadratic(Q, c, p), NULL);
}

SUBGRAD_API subgrad_solver *subgrad_norm(subgrad_matrix A, const double *b, double ord,
                                         const subgrad_problem *p) {
    SUBGRAD_CALL_(norm(A, b, ord, p), NULL);
}

SUBGRAD_API subgrad_solver *subgrad_planes(subgrad_matrix A, const double *b,
                                           const subgrad_problem *p) {
    SUBGRAD_CALL_(planes(A, b, p), NULL);
}

SUBGRAD_API subgrad_solver *subgrad_callback(subgrad_function f, void *data, double curvature,
                                             const subgrad_problem *p) {
    SUBGRAD_CALL_(callback(f, data, curvature, p), NULL);
}

SUBGRAD_API subgrad_solver *subgrad_read(const char *path) { SUBGRAD_CALL_(read(path), NULL); }

SUBGRAD_API void subgrad_free(subgrad_solver *s) {
    const subgrad_table_ *table = subgrad_imported_();
    if (table) table->release(s);
}

SUBGRAD_API int subgrad_size(subgrad_solver *s) { SUBGRAD_CALL_(size(s), -1); }

SUBGRAD_API int subgrad_add_rows(subgrad_solver *s, subgrad_matrix A, const double *lower,
                                 const double *upper) {
    SUBGRAD_CALL_(add_rows(s, A, lower, upper), -1);
}

SUBGRAD_API int subgrad_set_sides(subgrad_solver *s, int handle, const double *lower,
                                  const double *upper) {
    SUBGRAD_CALL_(set_sides(s, handle, lower, upper), -1);
}

SUBGRAD_API int subgrad_remove_rows(subgrad_solver *s, int handle) {
    SUBGRAD_CALL_(remove_rows(s, handle), -1);
}

SUBGRAD_API int subgrad_set_bounds(subgrad_solver *s, const double *lower, const double *upper) {
    SUBGRAD_CALL_(set_bounds(s, lower, upper), -1);
}

SUBGRAD_API int subgrad_set_linear(subgrad_solver *s, const double *c) {
    SUBGRAD_CALL_(set_linear(s, c), -1);
}

SUBGRAD_API int subgrad_set_target(subgrad_solver *s, const double *b) {
    SUBGRAD_CALL_(set_target(s, b), -1);
}

SUBGRAD_API int subgrad_set_option(subgrad_solver *s, const char *name, double value) {
    SUBGRAD_CALL_(set_option(s, name, value), -1);
}

SUBGRAD_API subgrad_status subgrad_solve(subgrad_solver *s, const double *x0, double *x,
                                         subgrad_result *r) {
    SUBGRAD_CALL_(solve(s, x0, x, r), subgrad_fail_(r, subgrad_error()));
}
