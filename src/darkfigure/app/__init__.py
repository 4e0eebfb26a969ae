"""The page behind ``darkfigure app``. It calls the public interface only, and holds no statistics.

The server only lays out what worker processes compute, so it is never busy and any work can be
stopped. `tasks` is what the workers run, `visit` is what one open page owns, and `steps` has a
module for each step. The workers import this package, so it must not import Shiny here.
"""
