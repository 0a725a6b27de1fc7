// One link's metric as its modem reports it, and as controllers have it.
import * as format from './format.js';

const SVG = 'http://www.w3.org/2000/svg';
const MIN_SPAN_S = 20, MAX_SPAN_S = 120;
const MAX_GAP_S = 5;  // a longer one is not bridged: the page was hidden, or the gateway away
const MARGIN = {
    left: 68,
    right: 14,
    top: 10,
    bottom: 20
};
const GRID_LINES = 4;

function shape(tag, attributes, text = '') {
    const made = document.createElementNS(SVG, tag);

    for (const [name, value] of Object.entries(attributes))
        made.setAttribute(name, value);
    made.textContent = text;
    return made;
}

// The least round number that is no less.
function roundUp(value) {
    const power = 10 ** Math.floor(Math.log10(value));

    return power * [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].find(factor => factor * power >= value);
}

// A value holds until the next one, and the line breaks where there is none.
function steps(samples, valueOf, x, y) {
    let last;

    return samples
        .map(sample => {
            const value = valueOf(sample), joins = last && sample.atS - last.atS < MAX_GAP_S;

            last = value === undefined ? undefined : sample;
            if (!last)
                return '';
            return joins ? `H${x(sample.atS)}V${y(value)}` : `M${x(sample.atS)} ${y(value)}h0`;
        })
        .join('');
}

export class Plot {
    constructor(section) {
        this.part = selector => section.querySelector(selector);
        this.samples = [];
        this.part('select').onchange = () => this.draw();
    }

    clear(note) {
        this.samples = [];
        this.part('.subject').textContent = '';
        this.part('.note').textContent = note;
        this.draw();
    }

    // `row` is undefined while the link is down.
    add(subject, row) {
        const atS = performance.now() / 1000;

        this.samples = this.samples.filter(sample => atS - sample.atS <= MAX_SPAN_S);
        this.samples.push({atS, reported: row?.metrics, published: row?.published});
        if (row || this.samples.length === 1)
            this.part('.subject').textContent = subject;
        this.part('.note').textContent = !row ? 'down' :
            row.suppressed ? `withheld for another ${format.period(row.reuse_ms)}` :
                             `up since ${format.time(row.up_since)}`;
        this.draw();
    }

    draw() {
        const svg = this.part('svg'), metric = this.part('select').value, samples = this.samples;
        const text = metric === 'latency' ? format.latency : format.rate, last = samples.at(-1);
        const kinds = ['published', 'reported'];

        for (const kind of kinds)
            this.part(`.legend .${kind}`).textContent =
                last ? `━ ${kind} ${text(last[kind]?.[metric]) || 'nothing'}` : '';
        if (!last)
            return svg.replaceChildren();

        const values = samples.flatMap(sample => kinds.map(kind => sample[kind]?.[metric] ?? 0));
        const step = roundUp(Math.max(...values, GRID_LINES) / GRID_LINES);
        const spanS = Math.max(MIN_SPAN_S, last.atS - samples[0].atS);
        const right = svg.clientWidth - MARGIN.right, bottom = svg.clientHeight - MARGIN.bottom;
        const x = atS => (right - (last.atS - atS) / spanS * (right - MARGIN.left)).toFixed(1);
        const y = value => (bottom - value / step / GRID_LINES * (bottom - MARGIN.top)).toFixed(1);
        const label = (at, height, anchor, words) =>
            shape('text', {x: at, y: height, dy: 4, 'text-anchor': anchor}, words);
        const grid =
            Array.from({length: GRID_LINES + 1}, (_, i) => i * step)
                .flatMap(value => [shape('line',
                                         {x1: MARGIN.left, x2: right, y1: y(value), y2: y(value)}),
                                   label(MARGIN.left - 6, y(value), 'end', text(value)),
        ]);

        svg.replaceChildren(
            ...grid, label(MARGIN.left, bottom + 12, 'start', `${Math.round(spanS)} s ago`),
            label(right, bottom + 12, 'end', 'now'),
            ...kinds.map(
                kind => shape(
                    'path',
                    {class: kind, d: steps(samples, sample => sample[kind]?.[metric], x, y)})));
    }
}
