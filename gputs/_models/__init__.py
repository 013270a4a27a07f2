"""The models. Each is a specification that binds to a chunk of data to give a likelihood."""
