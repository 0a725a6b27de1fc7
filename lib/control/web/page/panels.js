// The tiles and the tables. What the viewer has chosen is in the address, after the #.
import * as format from './format.js';
import {element, replace} from './format.js';

const BUSY_PERCENT = 80;
const POOR_QUALITY = 30, GOOD_QUALITY = 60;
const EVENT_TONES = {
    up: 'good',
    reused: 'good',
    suppressed: 'fair',
    summary: 'fair'
};

export const choices = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function hrefWith(changes) {
    const kept = Object.entries({...choices(), ...changes}).filter(([, value]) => value);

    return `#${new URLSearchParams(kept)}`;
}

export const NO_LINK = Object.freeze({via: '', radio_id: '', mac: '', link_id: ''});

export function anchor(changes, text, properties = {}) {
    return element('a', {href: hrefWith(changes), ...properties}, text);
}

function modemOf(row) {
    if (!row.modem || row.eid !== undefined)
        return row.eid || row.modem;
    return anchor({modem: format.selector(row), search: '', ...NO_LINK},
                  row.name ?? format.address(row), {title: format.selector(row)});
}

function linkOf(row) {
    const link =
        {via: format.selector(row), radio_id: row.radio_id, mac: row.mac, link_id: row.link_id};

    return row.mac ? anchor(link, format.linkName(row)) : '';
}

function qualityOf({quality: value}) {
    const bounds = {max: 100, low: POOR_QUALITY, high: GOOD_QUALITY, optimum: 100};

    return value === undefined ? '' : [`${value}`, element('meter', {...bounds, value})];
}

const toned = (tone, text) => element('span', {className: tone}, text);
const unlessZero = value => value ? format.count(value) : '';
const number = (title, cell, sort) => ({title, cell, sort, className: 'number'});
const text = (title, cell) => ({title, cell, className: 'text'});

export const MISSING = [
    {title: 'Modem', cell: modemOf},
    {title: 'Address', cell: row => [format.address(row), ' ', row.radio_id ?? '']},
    {title: 'Port', cell: row => row.interface},
    {title: 'State', cell: row => toned('bad', row.state)},
    number('Down for', row => format.period(row.downtime_ms)),
    text('Cause', row => [row.cause ?? row.last_cause, row.remedy].filter(Boolean).join('; ')),
];

export const MODEMS = [
    {title: 'Modem', cell: modemOf},
    number('Quality', qualityOf, 'quality'),
    number('Links', row => format.count(row.destinations), 'destinations'),
    number('Withheld', row => toned('fair', unlessZero(row.suppressed)), '-suppressed'),
    number('Flaps', row => unlessZero(row.flaps), '-flaps'),
    number('Uptime', row => format.period(row.uptime_ms), 'uptime'),
    text('Peer type', row => [row.radio_id, row.peer_type].filter(Boolean).join(' ')),
];

export const LINKS = [
    {title: 'Link', cell: linkOf},
    {title: 'Modem', cell: modemOf},
    number('Quality', qualityOf, 'quality'),
    number('Receive', row => format.rate(row.metrics.cdrr), 'cdrr'),
    number('Latency', row => format.latency(row.metrics.latency), '-latency'),
    number('Penalty', row => row.suppressed ? toned('fair', 'withheld') : unlessZero(row.penalty),
           '-penalty'),
];

export const EVENTS = [
    {title: 'Time', cell: row => format.time(row.time)},
    {
        title: 'Event',
        cell: row => toned(EVENT_TONES[row.event.split('-').at(-1)] ?? 'bad', row.event)
    },
    text('What and why', row => [modemOf(row), ' ', linkOf(row), ' ', row.reason ?? '']),
];

function head({title, sort, className = ''}, order) {
    const chosen = {className: sort === order?.sort ? 'chosen' : ''};

    return element('th', {className}, sort ? anchor({[order.key]: sort}, title, chosen) : title);
}

function cell({cell: fill, className = ''}, row) {
    const content = [fill(row)].flat();
    const title = typeof content[0] === 'string' && className === 'text' ? {title: content[0]} : {};

    return element('td', {className, ...title}, ...content);
}

function table(columns, rows, order) {
    const line = make => element('tr', {}, ...columns.map(make));

    return element('table', {}, element('thead', {}, line(column => head(column, order))),
                   element('tbody', {}, ...rows.map(row => line(column => cell(column, row)))));
}

// `order` has the `key` among the choices that a column's head sets, and the present `sort`.
export function showPanel(id, {title, notes, columns, rows = [], matched, order, empty}) {
    const share = matched > rows.length ? `${rows.length} of ${format.count(matched)} ` : '';

    replace(document.getElementById(id), [
        element('h2', {}, title, element('small', {}, share, ...notes)),
        rows.length ? element('div', {className: 'rows'}, table(columns, rows, order)) :
                      element('p', {className: 'empty'}, empty),
    ]);
}

export function showVerdict(tone, words) {
    Object.assign(document.getElementById('verdict'), {className: tone, textContent: words});
}

function verdictOf(status, portsDown, ailment) {
    if (ailment)
        return ['bad', ailment];
    if (portsDown.length)
        return ['bad', `Down: ${portsDown.join(', ')}`];
    if (status.missing)
        return ['bad', `${format.count(status.missing)} missing`];
    return status.modems || status.neighbors ? ['good', 'All modems are up'] :
                                               ['fair', 'No modems'];
}

// `perSecond` gives a counter's rate, or undefined before its second reading.
export function showHealth(status, portsDown, ailment, perSecond) {
    const rate = name => perSecond(name) === undefined ? '…' : format.amount(perSecond(name));
    const load = Math.min(100, Math.round(perSecond('worker_busy_ns') / status.workers / 1e7));
    const tiles = [
        ['Modems up', format.count(status.modems)],
        ['Missing', format.count(status.missing), status.missing && 'bad'],
        ['Links', format.count(status.destinations)],
        ['Withheld', format.count(status.suppressed), status.suppressed && 'fair'],
        ...status.neighbors ? [['DTN neighbours', format.count(status.neighbors)]] : [],
        ['Updates in / s', rate('updates_in')],
        ['Published / s', rate('updates_published')],
        ['Worker load', isNaN(load) ? '…' : `${load} %`, load >= BUSY_PERCENT && 'fair'],
        ['Ports up', `${status.interfaces_up} of ${status.interfaces}`, portsDown.length && 'bad'],
    ];

    document.title = `${status.missing ? `(${status.missing}) ` : ''}${status.name}`;
    document.getElementById('name').textContent = status.name;
    document.getElementById('about').textContent =
        `dlepgw ${status.version}, up ${format.period(status.uptime_ms)}`;
    showVerdict(...verdictOf(status, portsDown, ailment));
    replace(document.getElementById('tiles'),
            tiles.map(([title, value, tone]) =>
                          element('div', {}, element('dt', {}, title),
                                  element('dd', {className: tone || ''}, value))));
}
