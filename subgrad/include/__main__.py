"""``python -m subgrad.include`` prints the compiler's flags for a program that starts Python."""

import sysconfig
from pathlib import Path


def flags() -> list[str]:
    setting = sysconfig.get_config_var
    words = [f"-I{Path(__file__).parent}", f"-I{sysconfig.get_path('include')}"]
    if setting("Py_ENABLE_SHARED"):
        words += [f"-L{setting('LIBDIR')}", f"-Wl,-rpath,{setting('LIBDIR')}"]
    else:
        # Extension modules then find Python's functions in the program itself.
        words += [f"-L{setting('LIBPL')}", f"-L{setting('LIBDIR')}", setting("LINKFORSHARED")]
    return [*words, f"-lpython{setting('LDVERSION')}", setting("LIBS"), setting("SYSLIBS")]


if __name__ == "__main__":
    print(*filter(None, flags()))
