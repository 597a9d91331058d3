# Every error and doubt that comes from Python during the tests is kept, for the last test to read.
heard <- new.env()
suppressMessages(trace(
  "decode", where = asNamespace("pyshapley"), print = FALSE,
  exit = bquote(if (is.list(x) && "warnings" %in% unlist(x[["names"]])) {
    reply <- returnValue()
    assign("messages", c(.(heard)$messages, reply$error$message, unlist(reply$warnings)), .(heard))
  })
))

# These tests are of the bridge, so a surrogate is integrated briefly. Its standard errors say so.
cheap <- "
from pyshapley.engine import _evidence
from pyshapley.methods.target import _event
vars(_evidence).update(_SECONDS=0.12, _LEAST_SECONDS=0.15, _COMPARED_ROWS=2000, _FEWEST_COMPARED=8)
vars(_event).update(_SURROGATE_ROWS=150_000, _SEARCH_POINTS=500)
"
reticulate::py_run_string(cheap)
