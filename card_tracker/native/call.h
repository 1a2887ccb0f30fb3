/* How a kernel reads its arguments and returns its results. Nothing else touches Python's C API.
 *
 * Any function here may decline the call, and then does not return. Whatever it hands out lives until the call ends.
 *
 * A layout such as "d:nm3" is a type, a colon, and one character per axis. The types are d float64, f float32,
 * D complex128, F complex64, B uint8, q int64 and ? bool. A digit is that size. A small letter is bound by its first
 * use in a call, and must agree from then on. A capital is bound afresh by each input. A leading * is any number of
 * axes, the same wherever it is used, and SIZE('*') is their product.
 */
#ifndef CALL_H
#define CALL_H
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

typedef PyObject *Object;
typedef Py_ssize_t Index;
typedef double complex Point;
typedef struct Call Call;

void decline(Call *call) __attribute__((noreturn));
Object argument(Call *call, int position);
Object optional(Call *call, int position);                /* NULL if absent or None */
Object field(Call *call, Object owner, const char *path); /* a dotted literal; a NULL owner is the package */
Object item(Call *call, Object sequence, Index position);
Index length(Call *call, Object sequence);
double number(Call *call, Object value);
Point complex_number(Call *call, Object value);
const void *input(Call *call, Object array, const char *layout); /* contiguous, copied if need be */
Index *size(Call *call, char letter);
void *scratch(Call *call, Index count, size_t each); /* zeroed */

/* Results go on a stack. What is left on it is returned: one object as it is, and several as a tuple. */
void *output(Call *call, const char *layout); /* a new array of zeros */
void push(Call *call, Object value);
void push_number(Call *call, double value);
void push_complex(Call *call, Point value);
void apply(Call *call, Object function, int count); /* replaces the top `count` by the function's result for them */
Object pop(Call *call);
Object new_list(Call *call);          /* pushes it too */
void append(Call *call, Object list); /* moves the top of the stack there */

Object run(void (*kernel)(Call *), Object const *arguments, Index count);
int prepare_calls(void);

#define KERNEL(name) void name(Call *call)
#define ARGUMENT(position) argument(call, position)
#define INPUT(position, layout) input(call, ARGUMENT(position), layout)
#define FIELD(owner, path) field(call, owner, path)
#define ARRAY(owner, path, layout) input(call, FIELD(owner, path), layout)
#define NUMBER(owner, path) number(call, FIELD(owner, path))
/* A name in the Python module that the file mirrors, which it gives as MODULE. */
#define GLOBAL(name) FIELD(NULL, MODULE "." #name)
#define CONSTANT(name) number(call, GLOBAL(name))
#define PART(name, position) number(call, item(call, GLOBAL(name), position)) /* of a tuple */
#define TABLE(name, layout) input(call, GLOBAL(name), layout)
#define SIZE(letter) (*size(call, letter))
#define SCRATCH(type, count) ((type *)scratch(call, count, sizeof(type)))
#define REQUIRE(condition) ((condition) ? (void)0 : decline(call))
#define EACH(index, count) for (Index index = 0, index##_end = (count); index < index##_end; index++)
#endif
