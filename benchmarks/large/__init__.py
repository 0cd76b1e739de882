"""Problems whose states far outnumber the samples of a search, with their exact optima."""
