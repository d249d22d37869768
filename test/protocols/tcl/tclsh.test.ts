import { code, concat, float, formatList, parseList, TclValue, tcl } from 'chanstack/tcl';
import fc from 'fast-check';
import { expect } from 'vitest';
import { testWith } from '../../support/peers.js';
import { awkward, runTcl, units } from './support.js';

const test = testWith('tclsh');
/** A string as a Tcl word, made without the code under test. */
const literal = (text) => `"${units(text).replace(/..../g, '\\u$&')}"`;
const wellFormed = awkward.filter((text) => text.isWellFormed());

test('a value in the template arrives unchanged wherever it stands, and nothing in it runs', () => {
  const texts = ['', '\\};set ::marker 1;#', 'ends in \\', ...fc.sample(awkward, 300)];
  const script = texts.map(
    (text) => tcl`
      puts [units ${text}]
      puts [units "< ${text} >"]
      puts [units /a/${text}.v]
      if 1 {puts [units ${text}]}
      array set table [list ${text} found]; puts $table(${text})
      # ${text}
    `,
  );
  const expected = texts.flatMap((text) => [
    ...[text, `< ${text} >`, `/a/${text}.v`, text].map(units),
    'found',
  ]);
  expect(runTcl(`${script.join('')}\nputs [info exists marker]`)).toEqual([...expected, '0']);
});

test('formatList and concat make the text that list and concat make', () => {
  const lists = fc.sample(fc.array(wellFormed, { maxLength: 4 }), 300);
  const script = lists.map((list) => {
    const words = list.map(literal).join(' ');
    return `puts [units [list ${words}]]; puts [units [concat ${words}]]`;
  });
  expect(runTcl(script.join('\n'))).toEqual(
    lists.flatMap((list) => [formatList(list), concat(list)].map(units)),
  );
});

test('parseList finds the elements that Tcl finds, and refuses what Tcl refuses', () => {
  // Tcl 8.6 makes U+FFFD of any escape that goes beyond U+FFFF.
  const texts = fc.sample(wellFormed, 600).filter((text) => !/\\(U\w{5}|😀)/.test(text));
  const script = texts.map(
    (text) =>
      `if {[catch {lmap each ${literal(text)} {string cat <[units $each]>}} found]} {puts refused} {puts $found}`,
  );
  const ours = texts.map((text) => {
    try {
      return parseList(text)
        .map((element) => `<${units(element)}>`)
        .join(' ');
    } catch {
      return 'refused';
    }
  });
  expect(runTcl(script.join('\n'))).toEqual(ours);
});

test('Tcl takes numbers, big integers, booleans, bytes and dicts for what they are', () => {
  const doubles = fc.sample(fc.double({ noNaN: true }), 200);
  const [integer, either, hex, size, ...numbers] = runTcl(
    [
      tcl`puts [expr {${2n ** 80n} + 1}]`,
      tcl`puts [expr {${true} && !${false}}]`,
      tcl`puts [binary encode hex ${Uint8Array.of(0, 13, 0x7b, 0x80, 0xff)}]`,
      tcl`puts [dict size ${{}}]`,
      ...doubles.map((number) => tcl`puts [expr {${number} + 0}]`),
    ].join('\n'),
  ).map((line) => new TclValue(line));
  expect([integer.toBigInt(), either.toBoolean(), hex.text, size.text]).toEqual([
    2n ** 80n + 1n,
    true,
    '000d7b80ff',
    '0',
  ]);
  expect(numbers.map((number) => number.toNumber())).toEqual(doubles.map((number) => number + 0));
});

test('a float stays a double, and code runs', () => {
  const half = code(tcl`expr {${float(5)} / 2}`);
  expect(runTcl(tcl`puts [${half}]; puts [expr {${5} / 2}]`)).toEqual(['2.5', '2']);
});
