/* The module tf_edn.kernel._native, which binding.py wraps. It checks every buffer's size, and computes without the
 * GIL. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "internal.h"

static const char STATION[] = "tf_edn.kernel.station", STATE[] = "tf_edn.kernel.state",
                  WORKSPACE[] = "tf_edn.kernel.workspace";
static PyObject *input_error;

static PyObject *fail(tfedn_status status) {
    PyErr_SetString(status == TFEDN_NO_MEMORY ? PyExc_MemoryError : input_error, tfedn_message(status));
    return NULL;
}

static void free_station(PyObject *capsule) { tfedn_station_free(PyCapsule_GetPointer(capsule, STATION)); }
static void free_workspace(PyObject *capsule) { tfedn_workspace_free(PyCapsule_GetPointer(capsule, WORKSPACE)); }
static void free_state(PyObject *capsule) {
    tfedn_state_free(PyCapsule_GetPointer(capsule, STATE));
    Py_XDECREF((PyObject *)PyCapsule_GetContext(capsule));
}

/* Whether each buffer holds its number of 4-byte values. */
static bool sized(const Py_buffer *buffers, const Py_ssize_t *counts, int number) {
    for (int i = 0; i < number; i++)
        if (buffers[i].len != 4 * counts[i] || (uintptr_t)buffers[i].buf % 4)
            return PyErr_SetString(input_error, "an array does not have the shape that this station needs"), false;
    return true;
}

static PyObject *release(Py_buffer *buffers, int number, PyObject *result) {
    for (int i = 0; i < number; i++) PyBuffer_Release(&buffers[i]);
    return result;
}

static PyObject *new_station(PyObject *Py_UNUSED(module), PyObject *arguments) {
    Py_buffer buffers[2];
    const char *instructions;
    if (!PyArg_ParseTuple(arguments, "y*y*z", &buffers[0], &buffers[1], &instructions)) return NULL;
    Py_ssize_t edges = buffers[1].len / 4;
    tfedn_station *station;
    tfedn_status status = tfedn_station_new(buffers[0].buf, buffers[0].len, buffers[1].buf,
                                            edges < INT_MAX ? edges - 1 : 0, instructions, &station);
    release(buffers, 2, NULL);
    if (status) return fail(status);
    tfedn_description about = tfedn_describe(station);
    PyObject *capsule = PyCapsule_New(station, STATION, free_station);
    if (!capsule) return tfedn_station_free(station), NULL;
    return Py_BuildValue("Niisi", capsule, about.layers, about.ports, about.instructions, station->instructions->width);
}

static PyObject *new_workspace(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments)) {
    tfedn_workspace *workspace = tfedn_workspace_new();
    PyObject *capsule = workspace ? PyCapsule_New(workspace, WORKSPACE, free_workspace) : fail(TFEDN_NO_MEMORY);
    if (!capsule) tfedn_workspace_free(workspace);
    return capsule;
}

/* A state's capsule keeps its station's alive. */
static PyObject *new_state(PyObject *owner) {
    const tfedn_station *station = PyCapsule_GetPointer(owner, STATION);
    if (!station) return NULL;
    tfedn_state *state = tfedn_state_new(station);
    PyObject *capsule = state ? PyCapsule_New(state, STATE, free_state) : fail(TFEDN_NO_MEMORY);
    if (!capsule) return tfedn_state_free(state), NULL;
    PyCapsule_SetContext(capsule, Py_NewRef(owner));
    return capsule;
}

static PyObject *decode(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *owner, *scratch;
    Py_buffer report;
    int bits;
    if (!PyArg_ParseTuple(arguments, "OOy*i", &owner, &scratch, &report, &bits)) return NULL;
    if (bits > 8 * report.len) return release(&report, 1, fail(TFEDN_BAD_REPORT));
    tfedn_workspace *workspace = PyCapsule_GetPointer(scratch, WORKSPACE);
    PyObject *capsule = workspace ? new_state(owner) : NULL;
    if (!capsule) return release(&report, 1, NULL);
    tfedn_state *state = PyCapsule_GetPointer(capsule, STATE);
    PyThreadState *thread = PyEval_SaveThread();
    tfedn_status status = tfedn_decode(state, workspace, report.buf, bits);
    PyEval_RestoreThread(thread);
    if (status) Py_DECREF(capsule);
    return release(&report, 1, status ? fail(status) : capsule);
}

static PyObject *channel(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule;
    Py_buffer result;
    if (!PyArg_ParseTuple(arguments, "Ow*", &capsule, &result)) return NULL;
    const tfedn_state *state = PyCapsule_GetPointer(capsule, STATE);
    if (!state) return release(&result, 1, NULL);
    tfedn_description about = tfedn_describe(state->station);
    if (!sized(&result, (Py_ssize_t[]){2 * about.subbands * about.layers * about.ports}, 1))
        return release(&result, 1, NULL);
    tfedn_channel(state, result.buf);
    return release(&result, 1, Py_NewRef(Py_None));
}

/* `users` is a tuple, so no other thread can free a state during the call. */
static PyObject *run_slot(PyObject *owner, PyObject *scratch, PyObject *users, tfedn_slot slot,
                          const Py_buffer *arrays) {
    const tfedn_station *station = PyCapsule_GetPointer(owner, STATION);
    tfedn_workspace *workspace = station ? PyCapsule_GetPointer(scratch, WORKSPACE) : NULL;
    if (!workspace) return NULL;
    Py_ssize_t count = PyTuple_Size(users);
    if (count < 1 || count > TFEDN_MAX_USERS) return fail(TFEDN_BAD_USERS);
    const tfedn_state *states[TFEDN_MAX_USERS];
    for (Py_ssize_t user = 0; user < count; user++) {
        PyObject *state = PyTuple_GetItem(users, user);
        if (state != Py_None && !PyCapsule_IsValid(state, STATE)) return fail(TFEDN_BAD_STATE);
        states[user] = state == Py_None ? NULL : PyCapsule_GetPointer(state, STATE);
    }
    tfedn_description about = tfedn_describe(station);
    Py_ssize_t columns = about.subbands * count * about.layers;
    Py_ssize_t counts[] = {
        arrays[0].buf ? 2 * count : 0, arrays[1].buf ? 2 * count : 0, 2 * columns * about.ports, columns, count, count};
    if (!sized(arrays, counts, 6)) return NULL;

    slot.users = count, slot.states = states, slot.staleness = arrays[0].buf, slot.weights = arrays[1].buf;
    tfedn_result result = {arrays[2].buf, arrays[3].buf, arrays[4].buf, arrays[5].buf};
    PyThreadState *thread = PyEval_SaveThread();
    tfedn_status status = tfedn_precode(station, workspace, &slot, &result);
    PyEval_RestoreThread(thread);
    return status ? fail(status) : Py_NewRef(Py_None);
}

static PyObject *precode(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *owner, *scratch, *users;
    Py_buffer arrays[6];
    int per_antenna;
    double outage;
    if (!PyArg_ParseTuple(arguments, "OOO!z*z*pdw*w*w*w*", &owner, &scratch, &PyTuple_Type, &users, &arrays[0],
                          &arrays[1], &per_antenna, &outage, &arrays[2], &arrays[3], &arrays[4], &arrays[5]))
        return NULL;
    return release(arrays, 6,
                   run_slot(owner, scratch, users, (tfedn_slot){.per_antenna = per_antenna, .outage = outage}, arrays));
}

static PyObject *zero_force(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *owner, *scratch;
    Py_buffer arrays[2];
    int rows;
    if (!PyArg_ParseTuple(arguments, "OOiy*w*", &owner, &scratch, &rows, &arrays[0], &arrays[1])) return NULL;
    const tfedn_station *station = PyCapsule_GetPointer(owner, STATION);
    tfedn_workspace *workspace = station ? PyCapsule_GetPointer(scratch, WORKSPACE) : NULL;
    if (!workspace) return release(arrays, 2, NULL);
    int width = station->instructions->width;
    bool usable =
        1 <= rows && rows <= station->ports && ((uintptr_t)arrays[0].buf | (uintptr_t)arrays[1].buf) % (4 * width) == 0;
    Py_ssize_t count = usable ? (Py_ssize_t)station->blocks * rows * (station->ports | 1) * 2 * width : -1;
    if (!sized(arrays, (Py_ssize_t[]){count, count}, 2)) return release(arrays, 2, NULL);
    restart(workspace);
    tfedn_status status = station->instructions->zero_force(station, workspace, rows, arrays[0].buf, arrays[1].buf);
    return release(arrays, 2, status ? fail(status) : Py_NewRef(Py_None));
}

static PyMethodDef methods[] = {
    {"new_station", new_station, METH_VARARGS, NULL},
    {"new_workspace", new_workspace, METH_NOARGS, NULL},
    {"decode", decode, METH_VARARGS, NULL},
    {"channel", channel, METH_VARARGS, NULL},
    {"precode", precode, METH_VARARGS, NULL},
    {"zero_force", zero_force, METH_VARARGS, NULL},
    {0},
};

PyMODINIT_FUNC PyInit__native(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1, .m_methods = methods};
    PyObject *errors = PyImport_ImportModule("tf_edn.errors");
    if (!errors) return NULL;
    input_error = PyObject_GetAttrString(errors, "InputError");
    Py_DECREF(errors);
    return input_error ? PyModule_Create(&definition) : NULL;
}
