"""Every tolerance that bears on a proof. Each is relative to the scale that its note names."""

EPS = 2.0**-52

#: Allowance for rounding in a bound, times the sum of the magnitudes of its terms.
ROUNDING = 32 * EPS
#: Along a continuous or unbounded variable, a slope this small, times the magnitude of its terms,
#: counts as zero: it is zero for data that differ from the given ones by rounding.
FLAT = 64 * EPS
#: Two objective values this close, relative to their size, are a tie.
VALUE = 4 * EPS
#: So are two values this close, relative to the objective's change over one lattice step.
TIE = 1e-11
#: A tie of a quadratic that is wider than this, relative to its change over one lattice step,
#: is broken by a second solve around the best point.
COARSE = 1e-7
#: With continuous variables: the default relative gap, and its floor relative to the
#: objective's change over a unit step, which lets a search end when the optimum is zero.
MIXED_GAP = 1e-6
MIXED_FLOOR = 1e-9

#: Violation accepted in a row of integer variables, times the magnitude of its terms.
INTEGER_ROW = 16 * EPS
#: But at most this, times its largest coefficient: far out, a lattice step is not rounding.
ROW_STEP = 2.0**-6
#: Violation accepted in a nonlinear row of integer variables, times its scale (capped at 1).
INTEGER_NONLINEAR_ROW = 1e-11
#: Violation accepted in a row with continuous variables, times its scale (capped at 1).
FEASIBILITY = 5e-7
#: What a global search allows in an equation of rounded data, times its scale (capped at 1).
ROUNDED_DATA = 5e-8

#: A relaxed value this close to an integer is tried as one. It never decides a proof.
INTEGRALITY = 1e-6
#: Doubles hold every integer up to 2**53; the search stays well inside that.
LARGEST_INTEGER = 2.0**51

#: A plane that passes above a value of f by this much, times the magnitude of the terms,
#: shows that f is not convex. The second figure is for finite differences.
CONVEXITY = 1e-9
CONVEXITY_DIFFERENCES = 1e-5

#: A column this close to the span of others, relative to its length, depends on them; and a
#: share of a portfolio this small is not held.
DEPENDENT = 1e-13
#: A regression whose terms w_j x_j are this much longer than y is decided by rounding.
COEFFICIENTS = 1e9

#: A reduced cost this small, times the magnitude of its terms, is zero where a bound is infinite.
REDUCED_COST = 1e-13
#: What the simplex may leave in a scaled row or bound. Propagation overlooks as much.
SIMPLEX = 1e-9
#: This close to a jump, times one plus the jump's place, a relaxation allows either side's value.
JUMP = 1e-10

#: An equation in coprime whole numbers has no solution if its side is further than this from a
#: whole number. `INTEGER_ROW` could excuse that only at terms of 3e8 and more.
WHOLE_SIDE = 1e-6

#: Two ranks, or a solve and its checkpoint, have the same callable if its values agree this well.
SAME_FUNCTION = 1e-10

#: Algorithm 1 allows for the error of a differenced slope over this many lattice steps.
DIFFERENCES_REACH = 64.0

#: Violation accepted in a pipeline's limit on a pressure or a ratio, relative to the limit.
PIPELINE = 1e-10

#: A vector is null if its image is this small beside the terms of the image, unless the data
#: are whole numbers. Then its squared length may be at most the second figure (a norm: its
#: fourth power) times that of the rest of the lattice.
NULL_VECTOR = 8 * EPS
NULL_GAP = 1e-4
#: A slope this large along a null vector, beside its terms, makes the objective unbounded.
NULL_SLOPE = 1e-10
#: A continuous variable that a count takes for nonzero is at least this far from zero.
NONZERO = 1e-100
