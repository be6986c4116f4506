"""From a rough plant file and a log to a file that is fit to deploy."""
