"""Names, strings and numbers as C source, whatever the user's text holds."""

import hashlib
import os
import re

import numpy as np
from numpy.typing import ArrayLike

_LONGEST_NAME = 200
"""With its ending, a longer one might not be a legal name for a file."""

# A folder on the include path is searched before the system's, so a header of one of these names
# would hide the real one. They are those of ISO C, POSIX, glibc, musl, newlib, picolibc and the
# compilers, and those that LiteX's software includes by bare name.
_SYSTEM_HEADERS = """
    aio aliases alloca ar argp argz arm_acle arm_neon assert byteswap complex cpio cpuid crypt
    ctype devctl dirent dlfcn elf emmintrin endian envlock envz err errno error execinfo fastmath
    fcntl features fenv float fmtmsg fnmatch fstab fts ftw gconv getopt glob grp gshadow iconv
    ieeefp ifaddrs immintrin inttypes irq iso646 langinfo lastlog libgen libintl limits link
    locale malloc math mcheck memory mm_malloc mntent monetary mqueue ndbm netdb newlib nl_types
    nss obstack omp paths picolibc picotls poll printf proc_service pthread pty pwd re_comp reent
    regdef regex regexp resolv riscv_vector sched search semaphore semihost setjmp sgtty shadow
    signal spawn stab stdalign stdarg stdatomic stdbit stdbool stdckdint stdcountof stddef stdfix
    stdint stdio stdio_ext stdlib stdnoreturn string strings stropts syscall sysexits syslimits
    syslog system tar termio termios tgmath thread_db threads time trace ttyent uchar ucontext
    ulimit unctrl unistd unwind utime utmp utmpx values varargs wait wchar wctype wordexp
    x86intrin xlocale xmmintrin
"""
_TAKEN = re.compile("|".join([r"dn(_.*)?", r"\d.*", *_SYSTEM_HEADERS.split()]))
_UNSAFE = re.compile(rb'[^ -~]|["\\?*]')
"""Two question marks may begin a trigraph, and a star may begin or end a comment."""


def c_name(stem: str) -> str:
    """An identifier for a file's name, clear of the driver's names and the C library's headers."""
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_") or "network"
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 9]}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return f"net_{name}" if _TAKEN.fullmatch(name) else name


def c_string(text: str) -> str:
    """A literal of the text's UTF-8, in ASCII. It is as safe inside a comment as outside."""
    try:
        encoded = text.encode()
    except UnicodeEncodeError:  # A file's name that is not UTF-8.
        encoded = os.fsencode(text)
    return '"' + _UNSAFE.sub(lambda byte: b"\\%03o" % byte[0][0], encoded).decode() + '"'


def c_list(values: ArrayLike) -> str:
    """An initialiser whose numbers read back exactly."""
    items = [repr(value) for value in np.ravel(values).tolist()]
    step = max(1, 94 // (max(map(len, items)) + 2))
    lines = (", ".join(items[start : start + step]) for start in range(0, len(items), step))
    return "{\n    " + ",\n    ".join(lines) + "\n}"


def c_rows(values: ArrayLike) -> str:
    """The initialiser of an array of two dimensions."""
    return "{" + ", ".join(map(c_list, np.asarray(values))) + "}"
