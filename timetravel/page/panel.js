// The panel beside the lanes. Whatever comes from the program goes in as text, never as markup.

const CALLS_SHOWN = 50;

export const grouped = number => number.toLocaleString('en-US');

// Control codes, and those that would turn the text around, are spelled out.
export const visible = text =>
  String(text).replace(/[^ -~\u00a0-\u200d\u2010-\u2029\u202f-\u2065\u206a-\uffff]/g,
    code => '\\u' + code.charCodeAt(0).toString(16).padStart(4, '0'));

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(child => child !== null).map(child => child instanceof Node ? child : visible(child)));
  return made;
}

const members = object => Object.entries(object).map(([name, value]) => `${name}: ${spell(value)}`).join(', ');

function spell(value) {
  if (Array.isArray(value))
    return `[${value.map(spell).join(', ')}]`;
  if (value && typeof value === 'object')
    return value['\u0001digits'] || `{${members(value)}}`;
  return value === undefined ? '' : JSON.stringify(value);
}

// The turn of a thread has a name in words, and no arguments.
export const call = turn => turn.message.includes(' ') ? turn.message : `${turn.message}(${members(turn.args || {})})`;

function origin(turn) {
  if ('error' in turn)
    return `on a broken promise: ${turn.error}`;
  if (turn.result)
    return turn.result.name === 'tb_nothing' ? 'on a reply' : `on ${turn.result.name}(${members(turn.result.fields)})`;
  return turn.sender ? `from ${turn.sender_name || 'actor ' + turn.sender}` : 'from outside';
}

const row = (properties, ...cells) => element('tr', properties, ...cells.map(cell => element('td', {}, cell)));
const remark = text => element('p', {className: 'faint'}, text);
const alarm = text => element('p', {className: 'bad'}, text);

function fill(id, ...children) {
  const section = document.getElementById(id);
  section.replaceChildren(...children.filter(child => child));
  section.className = '';
}

function stateTable(turn) {
  const after = turn.after || {}, paths = Object.keys({...turn.before, ...after}).filter(path => path);
  if (!paths.length)
    return !turn.trouble && remark('This actor shows none: give its class an inspect.');
  const head = ['', 'before', turn.after ? 'after' : ''].map(name => element('th', {}, name));
  return element('table', {id: 'own'}, element('tr', {}, ...head), ...paths.map(path => {
    const was = spell(turn.before[path]), is = spell(after[path]);
    return row({className: turn.after && was !== is ? 'changed' : ''}, path.slice(1), was, is);
  }));
}

export function showTurn(turn, {shell_word: shellWord, outcome}) {
  const failedCheck = outcome.kind === 'check' && outcome.turn === turn.turn;
  fill('turn',
    element('h2', {}, `Turn ${grouped(turn.turn)} `, element('span', {className: 'faint'}, `${turn.actor.name}:${turn.actor.turn}`)),
    element('p', {}, element('code', {}, call(turn))),
    element('p', {className: 'faint'}, element('code', {}, origin(turn))),
    turn.unfinished && alarm(failedCheck ? 'Its check failed after this turn, which ended the program.' : 'This turn never ended.'),
    turn.fault && alarm(`Its check fails: ${turn.fault}`),
    !failedCheck && (turn.backtrace || []).length && element('pre', {}, ...turn.backtrace.map(line => element('div', {}, line))),
    !turn.message.includes(' ') && element('h3', {}, 'State'),
    turn.trouble && alarm(`Its ${turn.trouble.hook} ${turn.trouble.reason}.`),
    !turn.message.includes(' ') && stateTable(turn),
    (turn.calls || []).length && element('h3', {}, 'System calls'),
    (turn.calls || []).length && element('pre', {id: 'calls'}, ...turn.calls.slice(0, CALLS_SHOWN).map(line => element('div', {}, line))),
    (turn.calls || []).length > CALLS_SHOWN &&
      remark(`And ${grouped(turn.calls.length - CALLS_SHOWN)} more: turnback log --calls lists all.`),
    element('h3', {}, 'In gdb'),
    element('pre', {id: 'command'}, `turnback goto ${shellWord} `, element('span', {}, `${turn.turn} --gdb`)));
}

export function showChain(chain, addressOf) {
  const endings = {outside: 'That message came from outside.', unretained: 'What came before that is not retained.'};
  fill('why', element('h3', {}, 'Why'),
    element('table', {}, ...chain.slice(1).map(link =>
      row({}, element('a', {href: addressOf(link.turn)}, grouped(link.turn)), `${link.actor.name} \u2190 ${call(link)}`))),
    remark(endings[chain[chain.length - 1].via] || 'The chain goes on from the last of these.'));
}

export function showStates({states, count, failed_checks: failedChecks, troubles, threads}) {
  if (threads)
    return fill('states', element('h3', {}, 'Threads before this turn'), ...threads.flatMap(thread => [
      element('p', {}, `${thread.name} `, element('code', {className: 'faint'}, thread.call)),
      element('pre', {className: 'stack'}, ...thread.stack.map(line => element('div', {}, line)))]));
  fill('states', element('h3', {}, 'Actors before this turn'),
    ...failedChecks.map(each => alarm(`${each.name} fails its check: ${each.reason}`)),
    ...troubles.map(each => alarm(`${each.name}'s ${each.hook} ${each.reason}.`)),
    element('table', {}, ...states.map(([, name, state]) => row({}, name, members(state)))),
    count > states.length && remark(`And ${grouped(count - states.length)} more. The filter picks among them.`),
    !count && remark('None shows its state.'));
}

export function offerStates(count, show) {
  fill('states', element('h3', {}, 'Actors before this turn'),
    element('button', {onclick: show}, `Look at about ${grouped(count)} actors`));
}
