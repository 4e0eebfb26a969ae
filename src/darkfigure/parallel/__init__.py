"""One map over tasks: in this process, in several or on a cluster, and resumable. No statistics."""
