// The package is loaded under fake timers, as it is where Jest's configuration turns them on.
jest.useFakeTimers();
const { checks } = require('./program.cjs');
const { entries, node } = require('./requires.cjs');
jest.useRealTimers();

for (const [name, check] of Object.entries(checks(entries, node))) test(name, check, 60_000);

describe('under fake timers', () => {
  beforeAll(() => jest.useFakeTimers());
  afterAll(() => jest.useRealTimers());
  const all = checks(entries, node);
  for (const name of [
    'FIFO whose reader comes late',
    'TCP socket',
    'process',
    'Node streams and Web Streams',
  ])
    test(name, all[name], 20_000);
});
