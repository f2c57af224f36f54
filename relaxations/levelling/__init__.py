"""The levelling bound of Assad and Xu, and what its compiled members share."""
