/* The multifrontal method (Duff and Reid, 1983) without pivoting: A = L S Lᵀ, where S is a diagonal of ±1.

   `fronts.py` owns all arrays, and each function works on the fronts that it has chosen. A front has p pivots and q further rows. Its panel
   is the (p + q) × p part of L, by columns. Sides are stored by rows, so BLAS sees their transpose. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A BLAS may have integers of 32 or of 64 bits. It only reads them, and by address, so 64 bits serve both
   wherever the low half comes first. */
#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "a little-endian processor is needed"
#endif
typedef const int64_t *Size;

typedef struct {
    void (*gemm)(char *, char *, Size, Size, Size, double *, double *, Size, double *, Size, double *, double *, Size);
    void (*syrk)(char *, char *, Size, Size, double *, double *, Size, double *, double *, Size);
    void (*trsm)(char *, char *, char *, char *, Size, Size, double *, double *, Size, double *, Size);
    int64_t block, count, widest;
    int64_t *starts, *row_starts, *rows, *child_starts, *children, *offsets;
    double *values, *signs;
} Fronts;

/* A matrix of size × size blocks, whose rows and columns start at component `shift` of their places.
   `row_at` is its row at each place, or −1. */
typedef struct {
    int64_t size, shift, *starts;
    int32_t *columns;
    double *data;
    int32_t *row_at, *column_places;
} Part;

typedef struct {
    int p, q, m;
    int64_t first, *rows;
    double *panel;
} Front;

enum { DONE, SINGULAR, NO_MEMORY, OUTSIDE };
enum { NARROW = 8, FEW = 4 };
#define INT(value) &(int64_t){value}
#define REAL(value) &(double){value}
#if defined(__x86_64__) && defined(__GLIBC__)
#define VECTORISED __attribute__((target_clones("fma", "default")))
#else
#define VECTORISED
#endif

static Front front(const Fronts *all, int64_t k) {
    int p = all->block * (all->starts[k + 1] - all->starts[k]);
    int q = all->block * (all->row_starts[k + 1] - all->row_starts[k]);
    return (Front){p, q, p + q, all->block * all->starts[k], all->rows + all->row_starts[k],
                   all->values + all->offsets[k]};
}

/* The number of leading signs that are alike. */
static int run(const double *signs, int count) {
    int length = 1;
    while (length < count && signs[length] == signs[0]) length++;
    return length;
}

/* Sets a front's panel to its share of the parts. `row_of` has room for two numbers at each place. */
static int gather(const Fronts *all, Front f, const Part *parts, int64_t count, int32_t *row_of) {
    int block = all->block, first = f.first / block, end = first + f.p / block, further = f.q / block;
    int32_t *later = row_of + all->starts[all->count];
    memset(f.panel, 0, sizeof(double) * f.m * f.p);
    for (int place = first; place < end; place++) row_of[place] = place - first;
    for (int v = 0; v < further; v++) row_of[f.rows[v]] = end - first + v;
    for (const Part *part = parts; part < parts + count; part++)
        for (int place = first; place < end; place++) {
            int row = part->row_at[place], size = part->size, n = 0;
            if (row < 0) continue;
            const int32_t *columns = part->columns + part->starts[row];
            const double *data = part->data + part->starts[row] * size * size;
            double *column = f.panel + (int64_t)((place - first) * block + part->shift) * f.m + part->shift;
            /* Half of the entries lie in the other triangle, and a branch on that could not be foreseen. */
            for (int e = 0, length = part->starts[row + 1] - part->starts[row]; e < length; e++) {
                later[n] = e;
                n += part->column_places[columns[e]] >= place;
            }
            for (int k = 0; k < n; k++) {
                int e = later[k], other = part->column_places[columns[e]];
                if (row_of[other] < 0) return OUTSIDE;
                double *to = column + block * row_of[other];
                if (size == 1)
                    *to += data[e];
                else
                    for (int a = 0; a < size; a++)
                        for (int b = 0; b < size; b++) to[a * f.m + b] += data[(e * size + a) * size + b];
            }
        }
    for (int v = 0; v < further; v++) row_of[f.rows[v]] = -1;
    return DONE;
}

static int32_t *no_rows(const Fronts *all) {
    size_t bytes = sizeof(int32_t) * (2 * all->starts[all->count] + 1);
    int32_t *row_of = malloc(bytes);
    return row_of ? memset(row_of, -1, bytes) : NULL;
}

int assemble(const Fronts *all, const int64_t *chosen, int64_t count, const Part *parts, int64_t part_count) {
    int32_t *row_of = no_rows(all);
    int status = row_of ? DONE : NO_MEMORY;
    for (int64_t turn = 0; turn < count && !status; turn++)
        status = gather(all, front(all, chosen[turn]), parts, part_count, row_of);
    free(row_of);
    return status;
}

/* Factorises m × p of a panel whose columns lie `step` apart, by halves. */
VECTORISED static int eliminate(const Fronts *all, double *panel, int m, int p, int step, double *signs) {
    if (p > NARROW) {
        int half = (p + NARROW) / (2 * NARROW) * NARROW;
        double *rest = panel + (int64_t)half * step + half;
        if (eliminate(all, panel, m, half, step, signs)) return SINGULAR;
        for (int j = 0, n; j < half; j += n) {
            double *below = panel + (int64_t)j * step + half;
            n = run(signs + j, half - j);
            all->gemm("N", "T", INT(m - half), INT(p - half), INT(n), REAL(-signs[j]), below, INT(step), below,
                      INT(step), REAL(1), rest, INT(step));
        }
        return eliminate(all, rest, m - half, p - half, step, signs + half);
    }
    for (int j = 0; j < p; j++) {
        double *column = panel + (int64_t)j * step, pivot = column[j];
        if (pivot == 0 || !isfinite(pivot)) return SINGULAR;
        signs[j] = copysign(1, pivot);
        double scale = signs[j] / sqrt(fabs(pivot));
        for (int i = j; i < m; i++) column[i] *= scale;
        for (int k = j + 1; k < p; k++) {
            double *restrict later = panel + (int64_t)k * step, factor = signs[j] * column[k];
            for (int i = k; i < m; i++) later[i] -= factor * column[i];
        }
    }
    return DONE;
}

/* Adds a child's update to the parent's panel; or, if the parent's own update is given, to that. */
VECTORISED static void extend(const Fronts *all, Front f, Front child, double *from, double *update, int *map) {
    int block = all->block, *ends = map + all->widest;
    for (int i = 0, at = 0; i < child.q; i++) {
        int64_t place = child.rows[i / block];
        int row = place * block - f.first;
        if (row >= f.p) {
            while (f.rows[at] != place) at++;
            row = f.p + at * block;
        }
        map[i] = row + i % block;
    }
    for (int i = child.q - 1; i >= 0; i--)
        ends[i] = i + 1 < child.q && map[i + 1] == map[i] + 1 ? ends[i + 1] : i + 1;
    for (int64_t j = 0; j < child.q; j++) {
        if ((map[j] >= f.p) != (update != NULL)) continue;
        double *column = update ? update + (int64_t)(map[j] - f.p) * f.q : f.panel + (int64_t)map[j] * f.m;
        for (int i = j; i < child.q; i = ends[i]) {
            double *restrict to = column + (map[i] - (update ? f.p : 0));
            double *restrict part = from + j * child.q + i;
            for (int n = 0; n < ends[i] - i; n++) to[n] += part[n];
        }
    }
}

/* `given` has room for the update of each front whose parent may not be among the chosen, and else NULL.
   With any parts, each front is assembled just before its turn, so that it is still in the processor's cache. */
int factorise(const Fronts *all, const int64_t *chosen, int64_t count, double **given, const Part *parts,
              int64_t part_count) {
    int32_t *row_of = no_rows(all);
    double **updates = calloc(all->count, sizeof(double *));
    int *map = malloc(2 * all->widest * sizeof(int)), status = updates && map && row_of ? DONE : NO_MEMORY;
    for (int64_t turn = 0; turn < count && !status; turn++) {
        int64_t k = chosen[turn], *first = all->children + all->child_starts[k];
        int64_t *last = all->children + all->child_starts[k + 1];
        Front f = front(all, k);
        double *signs = all->signs + f.first;
        if (part_count && (status = gather(all, f, parts, part_count, row_of))) break;
        for (int64_t *c = first; c < last; c++)
            extend(all, f, front(all, *c), given[*c] ? given[*c] : updates[*c], NULL, map);
        status = eliminate(all, f.panel, f.m, f.p, f.m, signs);
        if (!status && f.q && !given[k] && !(updates[k] = malloc(sizeof(double) * f.q * f.q))) status = NO_MEMORY;
        double *update = given[k] ? given[k] : updates[k];
        for (int j = 0, n; j < f.p && f.q && !status; j += n) {
            double *columns = f.panel + (int64_t)j * f.m + f.p;
            n = run(signs + j, f.p - j);
            all->syrk("L", "N", INT(f.q), INT(n), REAL(-signs[j]), columns, INT(f.m), REAL(j > 0), update, INT(f.q));
        }
        for (int64_t *c = first; c < last; c++) {
            if (f.q && !status) extend(all, f, front(all, *c), given[*c] ? given[*c] : updates[*c], update, map);
            free(updates[*c]);
            updates[*c] = NULL;
        }
    }
    for (int64_t k = 0; k < all->count && updates; k++) free(updates[k]);
    free(updates);
    free(map);
    free(row_of);
    return status;
}

/* For one side, on which BLAS would be slower: x holds the pivots' rows, and then the further ones. */
VECTORISED static void forward_one(Front f, double *restrict x) {
    int j = 0;
    for (; j + 4 <= f.p; j += 4) {
        const double *a = f.panel + (int64_t)j * f.m, *b = a + f.m, *c = b + f.m, *d = c + f.m;
        double s = x[j] /= a[j];
        double t = x[j + 1] = (x[j + 1] - s * a[j + 1]) / b[j + 1];
        double u = x[j + 2] = (x[j + 2] - s * a[j + 2] - t * b[j + 2]) / c[j + 2];
        double v = x[j + 3] = (x[j + 3] - s * a[j + 3] - t * b[j + 3] - u * c[j + 3]) / d[j + 3];
        for (int i = j + 4; i < f.m; i++) x[i] -= s * a[i] + t * b[i] + u * c[i] + v * d[i];
    }
    for (; j < f.p; j++) {
        const double *a = f.panel + (int64_t)j * f.m, s = x[j] /= a[j];
        for (int i = j + 1; i < f.m; i++) x[i] -= s * a[i];
    }
}

VECTORISED static void backward_one(Front f, double *restrict x) {
    int j = f.p - 4;
    for (; j >= 0; j -= 4) {
        const double *a = f.panel + (int64_t)j * f.m, *b = a + f.m, *c = b + f.m, *d = c + f.m;
        double s = 0, t = 0, u = 0, v = 0;
#pragma omp simd reduction(+ : s, t, u, v)
        for (int i = j + 4; i < f.m; i++) s += a[i] * x[i], t += b[i] * x[i], u += c[i] * x[i], v += d[i] * x[i];
        v = x[j + 3] = (x[j + 3] - v) / d[j + 3];
        u = x[j + 2] = (x[j + 2] - u - v * c[j + 3]) / c[j + 2];
        t = x[j + 1] = (x[j + 1] - t - v * b[j + 3] - u * b[j + 2]) / b[j + 1];
        x[j] = (x[j] - s - v * a[j + 3] - u * a[j + 2] - t * a[j + 1]) / a[j];
    }
    for (j += 3; j >= 0; j--) {
        const double *a = f.panel + (int64_t)j * f.m;
        double s = 0;
#pragma omp simd reduction(+ : s)
        for (int i = j + 1; i < f.m; i++) s += a[i] * x[i];
        x[j] = (x[j] - s) / a[j];
    }
}

/* Y = L⁻¹ B in place. If `gram` is given, Yᵀ S Y is added to its upper triangle.
   A column costs nothing in the fronts where it is still zero.
   If `spill` is given, it takes what falls to the further rows of the last front, which other threads share. */
VECTORISED int forward(const Fronts *all, const int64_t *chosen, int64_t count, double *sides, int64_t width,
                       double *gram, double *spill) {
    Front last = front(all, chosen[count - 1]);
    double *x = malloc(sizeof(double) * (width + 1) * (all->widest + width));
    if (!x) return NO_MEMORY;
    double *own = x + all->widest, *square = own + width * all->widest;
    int *used = (int *)(square + width * width), block = all->block;
    for (int64_t turn = 0; turn < count; turn++) {
        Front f = front(all, chosen[turn]);
        double *pivots = sides + f.first * width, *signs = all->signs + f.first;
        int n = 0;
        for (int c = 0; c < width; c++)
            for (int64_t i = 0; i < f.p; i++)
                if (pivots[i * width + c] != 0) {
                    used[n++] = c;
                    break;
                }
        if (!n) continue;
        for (int64_t i = 0; i < f.p; i++)
            for (int c = 0; c < n; c++) own[i * n + c] = pivots[i * width + used[c]];
        double *below = own + (int64_t)f.p * n;
        if (n > FEW) {
            all->trsm("R", "L", "T", "N", INT(n), INT(f.p), REAL(1), f.panel, INT(f.m), own, INT(n));
            all->gemm("N", "T", INT(n), INT(f.q), INT(f.p), REAL(-1), own, INT(n), f.panel + f.p, INT(f.m), REAL(0),
                      below, INT(n));
        }
        for (int c = 0; c < n && n <= FEW; c++) {
            for (int i = 0; i < f.p; i++) x[i] = own[i * n + c];
            memset(x + f.p, 0, f.q * sizeof(double));
            forward_one(f, x);
            for (int i = 0; i < f.m; i++) own[i * n + c] = x[i];
        }
        for (int64_t i = 0; i < f.p; i++)
            for (int c = 0; c < n; c++) pivots[i * width + used[c]] = own[i * n + c];
        for (int64_t v = 0, at = 0; v < f.q / block; v++) {
            int is_shared = spill && f.rows[v] * block >= last.first + last.p;
            while (is_shared && last.rows[at] != f.rows[v]) at++;
            double *restrict to = is_shared ? spill + at * block * width : sides + f.rows[v] * block * width;
            double *restrict from = below + v * block * n;
            if (n == width)
                for (int c = 0; c < block * n; c++) to[c] += from[c];
            else
                for (int a = 0; a < block; a++)
                    for (int c = 0; c < n; c++) to[a * width + used[c]] += from[a * n + c];
        }
        if (!gram) continue;
        for (int j = 0, length; j < f.p; j += length) {
            length = run(signs + j, f.p - j);
            all->syrk("L", "N", INT(n), INT(length), signs + j, own + (int64_t)j * n, INT(n), REAL(j > 0), square,
                      INT(n));
        }
        for (int a = 0; a < n; a++)
            for (int b = a; b < n; b++) gram[used[a] * width + used[b]] += square[a * n + b];
    }
    free(x);
    return DONE;
}

/* X = L⁻ᵀ S Y in place. */
VECTORISED int backward(const Fronts *all, const int64_t *chosen, int64_t count, double *sides, int64_t width) {
    double *x = malloc(sizeof(double) * (width + 1) * all->widest);
    if (!x) return NO_MEMORY;
    double *below = x + all->widest;
    int n = width;
    int64_t piece = all->block * width;
    for (int64_t turn = count - 1; turn >= 0; turn--) {
        Front f = front(all, chosen[turn]);
        double *pivots = sides + f.first * width;
        for (int64_t i = 0; i < f.p; i++)
            for (int c = 0; c < n; c++) pivots[i * n + c] *= all->signs[f.first + i];
        for (int64_t v = 0; v < f.q / all->block; v++)
            for (int c = 0; c < piece; c++) below[v * piece + c] = sides[f.rows[v] * piece + c];
        if (n > FEW) {
            all->gemm("N", "N", INT(n), INT(f.p), INT(f.q), REAL(-1), below, INT(n), f.panel + f.p, INT(f.m), REAL(1),
                      pivots, INT(n));
            all->trsm("R", "L", "N", "N", INT(n), INT(f.p), REAL(1), f.panel, INT(f.m), pivots, INT(n));
        }
        for (int c = 0; c < n && n <= FEW; c++) {
            for (int i = 0; i < f.p; i++) x[i] = pivots[i * n + c];
            for (int i = 0; i < f.q; i++) x[f.p + i] = below[i * n + c];
            backward_one(f, x);
            for (int i = 0; i < f.p; i++) pivots[i * n + c] = x[i];
        }
    }
    free(x);
    return DONE;
}
