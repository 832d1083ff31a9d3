/* The little that is asked of a Python interpreter, if the program is one.
 *
 * The functions are weak references, so they are NULL in any other program. CPython has had them
 * all since 3.9.
 */
#include "client.h"

#include <string.h>

#define WEAK __attribute__((weak))
WEAK int Py_IsInitialized(void), PyGILState_Ensure(void), PyFrame_GetLineNumber(void *frame);
WEAK int PyRun_SimpleString(const char *source);
WEAK void *PyGILState_GetThisThreadState(void), *PyEval_GetFrame(void);
WEAK void *PyFrame_GetBack(void *frame), *PyFrame_GetCode(void *frame);
WEAK void *PyObject_GetAttrString(void *object, const char *name);
WEAK void *PyUnicode_EncodeFSDefault(void *text);
WEAK char *PyBytes_AsString(void *bytes);
WEAK void PyGILState_Release(int state), Py_IncRef(void *object), Py_DecRef(void *object);
WEAK void PyErr_Fetch(void **, void **, void **), PyErr_Restore(void *, void *, void *);

/* Any other thread must not wait for the GIL, whose holder may be waiting for that thread. */
static bool python_knows_this_thread(void)
{
    return PyFrame_GetBack && Py_IsInitialized() && PyGILState_GetThisThreadState();
}

static bool is_installed(const char *path)
{
    return strstr(path, "/site-packages/") || strstr(path, "/dist-packages/")
           || strstr(path, "/lib/python3") || strstr(path, "/lib64/python3")
           || !strncmp(path, "<frozen ", 8);
}

/* Take the frame as the site if it is the innermost or the user's. Return whether it is theirs. */
static bool consider_frame(struct site *site, void *frame)
{
    void *code = PyFrame_GetCode(frame), *name = PyObject_GetAttrString(code, "co_filename");
    void *path = name ? PyUnicode_EncodeFSDefault(name) : NULL;
    bool is_users = path && !is_installed(PyBytes_AsString(path));
    int line = path && (is_users || !site->line) ? PyFrame_GetLineNumber(frame) : 0;
    if (line > 0) {
        site->line = line;
        copy_text(site->path, sizeof site->path, PyBytes_AsString(path));
    }
    Py_DecRef(path);
    Py_DecRef(name);
    Py_DecRef(code);
    return is_users;
}

void find_python_line(struct site *site)
{
    if (!python_knows_this_thread())
        return;
    int state = PyGILState_Ensure();
    void *type, *error, *traceback;
    PyErr_Fetch(&type, &error, &traceback);

    void *frame = PyEval_GetFrame();
    Py_IncRef(frame);
    while (frame && !consider_frame(site, frame)) {
        void *outer = PyFrame_GetBack(frame);
        Py_DecRef(frame);
        frame = outer;
    }
    Py_DecRef(frame);

    PyErr_Restore(type, error, traceback);
    PyGILState_Release(state);
}

/* C's exit knows nothing of Python's buffers. A file that is only read is left alone, since another
 * thread may hold its lock while it waits for input. */
static const char FLUSH_FILES[] =
    "def _sgemmcube_flush():\n"
    "    import gc, io, sys\n"
    "    for file in [sys.stdout, *gc.get_objects()]:\n"
    "        try:\n"
    "            if file is sys.stdout or issubclass(type(file), io.IOBase) and file.writable():\n"
    "                file.flush()\n"
    "        except Exception:\n"
    "            pass\n"
    "_sgemmcube_flush()\n";

void flush_python_streams(void)
{
    if (!python_knows_this_thread())
        return;
    int state = PyGILState_Ensure();
    PyRun_SimpleString(FLUSH_FILES);
    PyGILState_Release(state);
}
