"""The command line: arguments, messages and exit codes.

`main` reads the `arguments`, and calls the command's function in the module that they name.
"""
