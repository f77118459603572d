"""From feeding trials and behaviour to a functional response, and from there to population dynamics."""
