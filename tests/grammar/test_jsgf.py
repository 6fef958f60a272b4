import pytest
from support import error_line, meaning, run


def test_tokens_comments_and_special_rules(jsgf):
    grammar = jsgf(
        '/** doc */ public <a> = "New York" /* c */ <NULL> [<VOID> x] and/or "say \\"hi\\"" b* c+; // end'
    )
    assert meaning(grammar, "new york and/or say hi c c").text == 'New York and/or say "hi" c c'
    assert not meaning(grammar, "new york x and/or say hi c")


def test_a_loop_stays_in_its_alternative(jsgf):
    grammar = jsgf("public <a> = x* | y+ | z;")
    assert [bool(meaning(grammar, t)) for t in ("x x", "y y", "z", "x z", "x y", "z z")] == [
        1,
        1,
        1,
        0,
        0,
        0,
    ]


def test_public_rules_are_active_unless_some_are_picked(jsgf):
    grammar = jsgf("public <a> = x; public <b> = y; <c> = z;")
    assert [m and m.rule for m in (meaning(grammar, t) for t in "xyz")] == ["a", "b", None]
    assert not meaning(grammar, "x", rules=("b",))


def test_tags_fill_slots(jsgf):
    grammar = jsgf("""public <a> = (big | small) {size} [hot] {heat} <b> {drink} {paid=yes} now {any text};
                      <b> = iced {iced = "very much"} tea;""")
    found = meaning(grammar, "big iced tea now")
    assert found.slots == {"size": "big", "iced": "very much", "drink": "iced tea", "paid": "yes"}
    assert found.tags == ["size", "heat", 'iced = "very much"', "drink", "paid=yes", "any text"]


def test_tags_around_recursion_cover_the_right_words(jsgf):
    assert meaning(jsgf("public <a> = x <a> {rest} | y;"), "x y").slots == {"rest": "y"}
    assert meaning(jsgf("public <a> = <a> {first} x | y;"), "y x").slots == {"first": "y"}


def test_weights_choose_among_parses_and_zero_forbids(jsgf):
    grammar = jsgf("public <a> = /1/ x {n=1} | /3.0f/ x {n=2} | /0/ y;")
    assert meaning(grammar, "x").slots == {"n": "2"} and not meaning(grammar, "y")


def test_imports(write):
    write(
        "com/acme/polite.gram",
        "#JSGF V1.0; grammar com.acme.polite; public <start> = <own>; <own> = please;",
    )
    write(
        "com/acme/other.gram",
        "#JSGF V1.0; grammar com.acme.other; public <start> = kindly; public <end> = thanks;",
    )
    head = "#JSGF V1.0; grammar com.acme.main; import <com.acme.polite.start>; import <com.acme.other.*>;"
    main = write(
        "com/acme/main.gram",
        head + "public <a> = <polite.start> go <end> [<com.acme.other.start>];",
    )
    assert meaning(main, "please go thanks kindly") and not meaning(main, "kindly")
    assert "imported from" in error_line(
        "parse", write("com/acme/main.gram", head + "public <a> = <start>;"), "x"
    )
    assert "private" in error_line(
        "parse", write("com/acme/main.gram", head + "public <a> = <polite.own>;"), "x", "--strict"
    )


def test_centre_embedding_is_named_or_unrolled(jsgf):
    grammar = jsgf("public <a> = x <b> y;\n<b> = <a> | z;")
    assert "g.gram:3:8: <a> -> <b> -> <a> is centre-embedding" in error_line("parse", grammar, "z")
    assert run("sample", grammar, "--all", "--max-depth", 2).stdout == "x z y\nx x z y y\n"


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("public <a> = (x | y;", "g.gram:3:20: found ';', but expected"),
        ("public <a> = x\n<b> = y;", "g.gram:4:5: found '=', but expected"),
        ("public <a> = x | ;", "g.gram:3:18:"),
        ("public <a> = x {open;", "not properly closed"),
        (
            "public <a> = <colour>; <color> = red;",
            "g.gram:3:14: the rule <colour> is not defined; did you mean <color>?",
        ),
        ("public <a> = x; <a> = y;", "already defined on line 3"),
        ("<a> = <b>; <b> = x <a>;", "no public rule"),
        ("public <a> = /-1/ x | /2/ y;", "a weight must be"),
        ("import <nowhere.*>; public <a> = <x>;", "cannot find the grammar nowhere"),
    ],
)
def test_errors_say_where_and_what(jsgf, rules, message):
    assert message in error_line("parse", jsgf(rules), "x")


def test_a_mismatch_says_how_far_it_got_and_what_could_follow(jsgf):
    done = run("parse", jsgf("public <a> = go (left | right);"), "go up")
    assert (done.exit_code, done.stdout) == (
        1,
        'no match: "up" cannot come after "go"\nwhat could follow: left, right\n'
        "nearest: go left\nnearest: go right\n",
    )


def test_words_match_as_typed_or_as_said_and_come_back_as_written(write):
    grammar = write("g.txt", "Set the TV to 50%.\nI’d like café Wi-Fi\n")
    for text in ("set the tv to fifty percent", "SET THE TV TO 50 %!"):
        assert meaning(grammar, text).text == "Set the TV to 50%."
    assert meaning(grammar, "i'd like cafe wi fi").text == "I’d like café Wi-Fi"
