"""Does a model give as many local and widespread events as the record has?"""
