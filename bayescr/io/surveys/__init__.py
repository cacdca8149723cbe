"""Tables of detectors to surveys: where each detector stood, when it worked, and to which session it belongs."""
