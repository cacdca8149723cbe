"""From formulas to matrices, links and priors."""

import logging

# PyTensor is first imported below here. Its warning that it will be slow without a C compiler is not true of bayescr.
logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++ not" not in record.getMessage())
