"""Two shipped transformers: a classifier and a tracker."""
