"""One module a command: its name is the command's name, and it defines ``command``.

Heavy libraries are imported inside the functions, so that ``--help`` answers at once.
"""
