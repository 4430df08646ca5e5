import re


def file_warnings(messages):
    """The warnings about a file, as opposed to those about the filter's settings."""
    return re.findall(r"warning: (\S+: .*)", messages)
