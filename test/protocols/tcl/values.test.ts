import { code, flags, float, formatList, parseList, TclError, TclValue, tcl } from 'chanstack/tcl';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

const value = (text) => new TclValue(text);
const there = (argument) => value(parseList(formatList([argument]))[0]);
const badData = (pattern) =>
  expect.objectContaining({ code: 'BAD_DATA', message: expect.stringMatching(pattern) });

describe('to Tcl', () => {
  test.each([
    [1.5, '1.5'],
    [-0, '0'],
    [2 ** 60, '1152921504606846976'],
    [1e21, '1e+21'],
    [-Infinity, '-Inf'],
    [10n ** 30n, `1${'0'.repeat(30)}`],
    [float(5), '5.0'],
    [float(-0), '-0.0'],
    [float(2 ** 60), '1152921504606846976.0'],
    [[float(1e21), float(0.5), float(Infinity)], '1e+21 0.5 Inf'],
    [true, '1'],
    [false, '0'],
    [Uint8Array.of(9, 0, 0x80, 0xff).subarray(1), '\0\x80\xff'],
    [[['a b', []], 2], '{{a b} {}} 2'],
    [{}, ''],
    [new Map(), ''],
    [{ text: 'a b', list: [1, 2] }, 'text {a b} list {1 2}'],
    [new Map([['k', { a: [] }]]), 'k {a {}}'],
    [value('a b'), 'a b'],
  ])('%o is %j', (argument, text) => {
    expect(there(argument).text).toBe(text);
  });

  test.each([
    [null, 'null'],
    [undefined, 'undefined'],
    [{ key: undefined }, 'undefined'],
    [new Date(0), 'Date'],
    [new Float64Array(1), 'Float64Array'],
    [Promise.resolve(1), 'Promise'],
    [() => 1, 'Function'],
  ])('%o is refused', (argument, name) => {
    expect(() => formatList([argument])).toThrow(new RegExp(`Tcl has no value for .*${name}`));
  });

  test('flags gives -name value words', () => {
    const top = value('cpu');
    const words = flags({
      top,
      flatten: true,
      quiet: false,
      depth: 0,
      name: '',
      '-of': [1, 2],
      no: undefined,
    });
    expect(words).toEqual(['-top', top, '-flatten', '-depth', 0, '-name', '', '-of', [1, 2]]);
    expect(words[1]).toBe(top);
  });

  test('code goes into the template as it is, and is text anywhere else', () => {
    const inner = code(tcl`puts ${'a b'}`);
    expect(tcl`if 1 {${inner}}${code('')}`).toBe('if 1 {puts a\\ b}');
    expect(tcl`list ${[code('$x')]}`).toBe('list \\{\\$x\\}');
    expect(tcl`list ${value('$x')}`).toBe('list \\$x');
    expect(() => code`puts ${1}`).toThrow(/code takes a string/);
    expect(() => float('5')).toThrow(/float takes a number/);
  });

  test('the template leaves backslashes to Tcl, except before a backtick or a placeholder', () => {
    expect(tcl`regexp {\d\u} \\${'a b'}`).toBe('regexp {\\d\\u} \\\\a\\ b');
    expect(tcl`puts \`\${name}`).toBe('puts `$' + '{name}');
  });
});

describe('from Tcl', () => {
  test.each([
    [' +5\n', 5],
    ['-0x1F', -31],
    ['0o17', 15],
    ['0b11', 3],
    ['007', 7],
    ['09', 9],
    ['010.5', 10.5],
    ['1_000', 1000],
    ['-0x1_f', -31],
    ['0d010', 10],
    ['0_10', 10],
    ['1__0.5_0e0_1', 105],
    ['1.', 1],
    ['-.5e1', -5],
    ['-Inf', -Infinity],
    ['NaN', Number.NaN],
  ])('%j is the number %d', (text, number) => {
    expect(value(text).toNumber()).toBe(number);
  });

  test.each([
    '',
    ' ',
    '1 2',
    '12abc',
    '0x',
    '1,5',
    '\u00a05',
    'true',
    '_1',
    '1_',
    '0x_1',
    '1._5',
    '1_e5',
    '0d0x1',
  ])('%j is no number', (text) => {
    expect(() => value(text).toNumber()).toThrow(badData(/^expected a number but got "/));
  });

  test('a number that would come out wrong is refused', () => {
    expect(() => value('9007199254740993').toNumber()).toThrow(badData(/use toBigInt/));
    expect(() => value('9'.repeat(400)).toNumber()).toThrow(badData(/use toBigInt/));
    expect(() => value('010').toNumber()).toThrow(badData(/octal in Tcl 8/));
    expect(() => value('1.0').toBigInt()).toThrow(badData(/expected an integer/));
  });

  test('booleans are read as conditions are', () => {
    for (const text of ['1', '-2', '0x10', '0.5', 'TRUE', 'y', 'on'])
      expect(value(text).toBoolean()).toBe(true);
    for (const text of ['0', '0.0', '0x0', 'False', 'n', 'of']) expect(value(text).toBoolean()).toBe(false);
    for (const text of ['', 'o', 'maybe', ' true', 'NaN']) {
      expect(() => value(text).toBoolean()).toThrow(badData(/expected a boolean/));
    }
  });

  test('items and get give values that can be converted in turn', () => {
    const report = value('slack -0.25 paths {{a 1} {b 0x10}} empty {} 7 seven');
    expect(report.get('slack').toNumber()).toBe(-0.25);
    expect(
      report
        .get('paths')
        .items()
        .map((path) => path.items()[1].toNumber()),
    ).toEqual([1, 16]);
    expect([report.get('empty').text, report.get(7).text, report.get('none')]).toEqual([
      '',
      'seven',
      undefined,
    ]);
    expect(() => value('a b c').get('a')).toThrow(badData(/missing value/));
    expect(() => value('{a').items()).toThrow(badData(/unmatched/));
  });

  test('text beyond U+00FF is not bytes', () => {
    expect(() => value('a€').toBytes()).toThrow(badData(/index 1 is beyond U\+00FF/));
  });

  test('an empty result is an empty list, dict and byte array', () => {
    const empty = value('');
    expect([empty.toList(), empty.toDict(), empty.toBytes(), `${empty}`]).toEqual([
      [],
      new Map(),
      Buffer.of(),
      '',
    ]);
  });
});

test('numbers, big integers and bytes come back as they went', () => {
  fc.assert(
    fc.property(fc.double(), fc.bigInt(), fc.uint8Array(), (number, integer, bytes) => {
      expect(there(number).toNumber()).toBe(number + 0);
      expect(there(integer).toBigInt()).toBe(integer);
      expect(there(bytes).toBytes()).toEqual(Buffer.from(bytes));
    }),
  );
});

test("a TclError has Tcl's defaults", () => {
  expect(new TclError('boom')).toMatchObject({ errorCode: ['NONE'], errorInfo: 'boom', returnCode: 1 });
});
