"""The two ways in which a command can fail."""


class UserError(Exception):
    """A mistake in what the user gave us. The message names the file and the cause. Exit 2."""


class CheckError(Exception):
    """One of our own checks failed, as when the RTL and the model differ. Exit 1."""
