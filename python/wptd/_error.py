"""The package's one exception."""


class Error(Exception):
    """The `wptd` program is missing or has failed, or a file or a policy's answer cannot be used."""

    __module__ = "wptd"
