// Values as people read them, and elements that hold them. No text is ever parsed as HTML.

const DLEP_PORT = 854;

function scaled(value, units) {
    let at = 0;

    for (; value >= 999.5 && at < units.length - 1; at++)
        value /= 1000;
    return (value < 1e6 ? Number(value.toPrecision(3)) : value.toExponential(0)) + units[at];
}

const optional = format => value => value === undefined ? '' : format(value);

export const count = optional(value => value.toLocaleString('en'));
export const amount = value => scaled(Math.round(value), ['', ' k', ' M', ' G']);
export const rate = optional(value => scaled(value, [' b/s', ' kb/s', ' Mb/s', ' Gb/s', ' Tb/s']));
export const latency = optional(value => scaled(value, [' µs', ' ms', ' s']));

export const period = optional(ms => {
    const s = Math.floor(ms / 1000);
    const parts = [[s / 86400, 'd'], [s / 3600 % 24, 'h'], [s / 60 % 60, 'm'], [s % 60, 's']].map(
        ([value, unit]) => Math.floor(value) + unit);
    const first = parts.findIndex(part => !part.startsWith('0'));

    return first < 0 ? '0s' : parts.slice(first, first + 2).join(' ');
});

export function time(stamp) {
    const date = new Date(stamp), clock = date.toLocaleTimeString('en-GB');
    const isToday = date.toDateString() === new Date().toDateString();

    return isToday ? clock : `${date.toLocaleDateString('sv')} ${clock}`;
}

function endpoint(row) {
    return `${row.modem.includes(':') ? `[${row.modem}]` : row.modem}:${row.port}`;
}

export const address = row => row.port === DLEP_PORT ? row.modem : endpoint(row);
export const linkName = row => row.mac + (row.link_id ? `/${row.link_id}` : '');

// The modem of a row, as the gateway takes it in a request.
export const selector = row => `${endpoint(row)}%${row.interface}`;

export function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);

    made.append(...children);
    return made;
}

// Changes only what differs, so that a click, the focus or selected text outlives a refresh.
export function replace(parent, children) {
    children.forEach((child, i) => {
        const old = parent.childNodes[i];

        if (!old)
            parent.append(child);
        else if (!old.cloneNode().isEqualNode(child.cloneNode()))
            old.replaceWith(child);
        else if (!old.isEqualNode(child))
            replace(old, [...child.childNodes]);
    });
    while (parent.childNodes.length > children.length)
        parent.lastChild.remove();
}
