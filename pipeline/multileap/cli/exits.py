"""The command's exit statuses."""

DONE = 0
BAD_INPUT = 2
STOPPED = 3  # before the tolerance was met
INTERRUPTED = 130
PIPE_CLOSED = 141  # as a shell reports SIGPIPE
