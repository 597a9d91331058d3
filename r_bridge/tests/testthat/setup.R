# Every error and doubt that comes from Python during the tests is kept, for the last test to read.
heard <- new.env()
suppressMessages(trace(
  "decode", where = asNamespace("pyshapley"), print = FALSE,
  exit = bquote(if (is.list(x) && "warnings" %in% unlist(x[["names"]])) {
    reply <- returnValue()
    assign("messages", c(.(heard)$messages, reply$error$message, unlist(reply$warnings)), .(heard))
  })
))
