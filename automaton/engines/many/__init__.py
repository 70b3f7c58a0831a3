"""One question at many settings of the parameters at once, where the model is small enough."""
