/* global document */
import { tour } from './smoke.mjs';

let canGenerateCode = true;
try {
  new Function('');
} catch {
  canGenerateCode = false;
}
tour().then((answer) => Object.assign(document.body.dataset, { answer, canGenerateCode }));
