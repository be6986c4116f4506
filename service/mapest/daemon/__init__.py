"""The daemon: the estimator behind ZeroMQ sockets."""
