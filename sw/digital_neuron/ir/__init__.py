"""The graph that the compiler's front half works on."""
