"""`multileap study paper`: which runs it makes, and the page that sets them beside the published figures."""
