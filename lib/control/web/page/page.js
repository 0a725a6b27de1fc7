// What each part of the page asks for, and how often. The gateway may answer from its last listing.
import * as format from './format.js';
import {ailment, Refusal, repeat, show} from './gateway.js';
import * as panels from './panels.js';
import {anchor, choices, hrefWith, showPanel} from './panels.js';
import {Plot} from './plot.js';

const PAUSE_MS = 1000, PLOT_PAUSE_MS = 250, TYPING_MS = 250;
const RATE_READINGS = 4;
const WORST_ROWS = 25, MOST_ROWS = 100;
const WHOLE_MAC =
    /^(([0-9a-f]{2}[:-]){5}(([0-9a-f]{2}[:-]){2})?[0-9a-f]{2}|([0-9a-f]{4}\.){2,3}[0-9a-f]{4})$/i;
const ENDPOINT = /^((\d+\.){3}\d+|\[[0-9a-f:]+\]):\d+$/i;
const LOSSES = [
    'down', 'suppressed', 'refused', 'unreachable', 'modem-down', 'modem-failed', 'modem-refused',
    'neighbor-down', 'neighbor-suppressed'
];

const searchBox = document.getElementById('search');
const plot = new Plot(document.getElementById('plot'));
let status, worstLink, readings = [];

// The fields of a request that narrow it to what the viewer has chosen, and to one more condition.
function narrowed(condition, takesConditions = true) {
    const {modem, search = ''} = choices(), isCondition = /[<>=]/.test(search);
    const where = [condition, takesConditions && isCondition && search];

    if (ENDPOINT.test(search))
        return {modem: search, where};
    return {modem, search: !isCondition && (searchedLink().mac ?? search), where};
}

// A whole MAC in the search, with any link identifier after it.
function searchedLink() {
    const [mac, link_id] = (choices().search ?? '').split('/');

    return WHOLE_MAC.test(mac) ? {mac, link_id} : {};
}

// The one modem that the search finds, if it finds just one.
async function searchedModem() {
    const {search} = choices(), mayFind = search && !/[<>=]/.test(search) && !searchedLink().mac;
    const {rows} = mayFind ? await show('modems', {...narrowed(), limit: 2}) : {rows: []};

    return rows.length === 1 ? format.selector(rows[0]) : undefined;
}

function modemNotes() {
    const {modem} = choices();

    return modem ? [`at ${modem} · `, anchor({modem: '', ...panels.NO_LINK}, 'all modems')] : [];
}

function emptiness(what) {
    const why = status?.why_empty[what];

    return why ? `None: ${why}.` : status?.modems ? 'Nothing matches.' : 'No modem has a session.';
}

// A counter's rate over the last few readings, or undefined before the second.
function perSecond(name) {
    const first = readings[0], last = readings.at(-1);

    return first === last ? undefined :
                            (last.values[name] - first.values[name]) / (last.atS - first.atS);
}

async function refreshHealth() {
    const [row] = (await show('status')).rows, counters = (await show('counters')).rows;
    const values = Object.fromEntries(counters.map(counter => [counter.name, counter.value]));
    const reading = {values, atS: performance.now() / 1000};
    const ports = row.interfaces_up < row.interfaces ? (await show('interfaces')).rows : [];
    const down = ports.filter(port => port.state !== 'up').map(port => port.interface);
    const missingHasChanged = row.missing !== status?.missing;
    const hasRestarted = row.pid !== status?.pid || row.uptime_ms < status.uptime_ms;

    status = row;
    readings = [...hasRestarted ? [] : readings, reading].slice(-RATE_READINGS);
    panels.showHealth(row, down, await ailment(), perSecond);
    document.body.classList.remove('stale');
    if (missingHasChanged)
        restarts.missing();
}

function showSilence(error) {
    panels.showVerdict('bad', error instanceof Refusal ? error.message : 'No answer');
    document.body.classList.add('stale');
}

async function listMissing() {
    const fields = {...narrowed('missing=yes', false), sort: 'downtime', limit: MOST_ROWS};
    const listing = status?.missing ? await show('modems', fields) : {rows: []};

    return {...listing, columns: panels.MISSING};
}

async function listWorst(what, columns, key, condition) {
    const sort = choices()[key] ?? 'quality';
    const fields = {...narrowed(condition), sort, quality: 'yes', limit: WORST_ROWS};

    return {...await show(what, fields), columns, order: {key, sort}, empty: emptiness(what)};
}

// Unless they are of one modem or link, only losses are listed at first: Ups would hide them.
async function listEvents() {
    const {via, modem, mac, link_id, events} = choices();
    const link = mac ? {mac, link_id} : searchedLink();
    const fields = {modem: via ?? modem ?? await searchedModem(), ...link};
    const isNarrow = fields.modem || fields.mac, kinds = isNarrow || events ? [] : LOSSES;
    const {rows} = await show('events', {...fields, events: kinds, limit: MOST_ROWS});
    const notes = mac ? [`of ${mac} · `, anchor(panels.NO_LINK, 'all links')] :
        isNarrow      ? modemNotes() :
        events        ? ['all · ', anchor({events: ''}, 'only losses')] :
                        ['only losses · ', anchor({events: 'all'}, 'all')];

    return {rows: rows.reverse(), columns: panels.EVENTS, notes, empty: 'Nothing is on record.'};
}

function keepShowing(id, title, list, shown = () => {}) {
    const display = content => {
        showPanel(id, {title, notes: modemNotes(), ...content});
        shown(content.rows ?? []);
    };

    return repeat(PAUSE_MS, async isWanted => {
        const content = await list();

        if (isWanted())
            display(content);
    }, error => error instanceof Refusal && display({empty: error.message}));
}

// The plot stays with a link that was listed as the worst, until that is gone and another is.
function offerWorst([row]) {
    if (!row || (worstLink && !worstLink.isGone) || choices().mac)
        return;
    worstLink = {...row, via: format.selector(row)};
    plot.clear('');
}

// Of the link that the viewer has chosen, or else of the worst.
async function refreshPlot(isWanted) {
    const worst = worstLink;
    const {via: modem, radio_id, mac, link_id} = choices().mac ? choices() : worst ?? {};

    if (!mac)
        return plot.clear('Choose a link to follow it here.');

    const link = {modem, mac, link_id: link_id ?? 'none', where: radio_id && `radio=${radio_id}`};
    const [row] = (await show('destinations', {...link, limit: 1})).rows;
    const via = row ? row.name ?? format.address(row) : modem;

    if (!isWanted() || worstLink !== worst)
        return;
    if (worst)
        worst.isGone = !row;
    plot.add(`${format.linkName({mac, link_id})} through ${via}`, row);
}

const restarts = {
    missing: keepShowing('missing', 'Missing modems', listMissing,
                         rows => document.getElementById('missing').hidden = rows.length === 0),
    modems: keepShowing('modems', 'Worst modems',
                        () => listWorst('modems', panels.MODEMS, 'modems', 'missing=no')),
    links: keepShowing('links', 'Worst links',
                       () => listWorst('destinations', panels.LINKS, 'links'), offerWorst),
    events: keepShowing('events', 'Recent events', listEvents),
    plot: repeat(PLOT_PAUSE_MS, refreshPlot,
                 error => error instanceof Refusal && plot.clear(error.message)),
};

function takeChoices(event) {
    const before = new URLSearchParams(event && new URL(event.oldURL).hash.slice(1));
    const now = choices(), differs = key => (before.get(key) ?? undefined) !== now[key];

    if (searchBox.value.trim() !== (now.search ?? ''))
        searchBox.value = now.search ?? '';
    if ([...Object.keys(panels.NO_LINK), ...now.mac ? [] : ['modem', 'search']].some(differs)) {
        worstLink = undefined;
        plot.clear('');
    }
    if (event)
        Object.values(restarts).forEach(restart => restart());
}

let typing;

searchBox.oninput = () => {
    const changes = {search: searchBox.value.trim(), modem: '', ...panels.NO_LINK};

    clearTimeout(typing);
    // A search is one step in the browser's history, however it is typed.
    typing = setTimeout(() => location[choices().search ? 'replace' : 'assign'](hrefWith(changes)),
                        TYPING_MS);
};
window.onhashchange = takeChoices;
takeChoices();
repeat(PAUSE_MS, refreshHealth, showSilence);
