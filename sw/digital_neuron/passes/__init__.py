"""The compiler's passes, a file each. pipeline/compiler.py lists them in order."""
