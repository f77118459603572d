"""Large sweeps, cut into chunks that threads or a cluster compute and a checkpoint keeps."""
