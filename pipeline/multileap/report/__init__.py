"""Tables, figures, the HTML page and studies."""
