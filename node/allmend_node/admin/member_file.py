"""A person from the texts in a form, a row or the flags."""

from allmend_node.admin.members import PERSON_FIELDS, Person


def person_from(texts: dict[str, str]) -> Person:
    fields = {name: texts.get(name, "").replace("\xa0", " ").strip() for name in PERSON_FIELDS}
    return Person(**fields | {"country": fields["country"].upper(), "language": fields["language"].lower()})
