"""The fast path: the same rules, a leaner network and a search that knows about switches.

Most of the work is done on small programs that leave the lines out. The whole program is started
from their answer, and has the last word. A result depends on its case alone."""
