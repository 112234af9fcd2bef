"""The pages that a gateway serves to anyone: the community's and the auditor's."""
