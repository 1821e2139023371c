package roster

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"
)

func wantEncodingAsked(t *testing.T, file string) {
	t.Helper()
	var said string
	if list, err := Read(strings.NewReader(file), Options{}); err != nil {
		said = err.Error()
	} else if problems := list.Problems(); len(problems) > 0 {
		said = problems[0].String()
	}
	if !strings.Contains(said, "--encoding (") || !strings.Contains(said, "gbk") {
		t.Errorf("%q: got %q", file, said)
	}
}

func TestEastAsianPages(t *testing.T) {
	for _, tc := range []struct {
		enc            encoding.Encoding
		options, names string
	}{
		{simplifiedchinese.GBK, "GBK gb2312 cp936 windows-936", "王伟 李 张 郑 谢 陆 魏 毛 叶 谢伟 欧阳娜娜"},
		{simplifiedchinese.GB18030, "gb18030 cp54936", "刘𠮷 李"},
		{traditionalchinese.Big5, "Big5 cp950", "陳 林 許功蓋 王小明"},
		{japanese.ShiftJIS, "Shift_JIS sjis cp932", "田中 山本 林 森 ポール ﾔﾏﾀﾞ"},
		{japanese.EUCJP, "EUC-JP cp51932", "田中 林 さくら"},
		{korean.EUCKR, "EUC-KR cp949", "이 김 박지성 똠방"},
	} {
		for name := range strings.FieldsSeq(tc.names) {
			t.Run(tc.options+"/"+name, func(t *testing.T) {
				text := "Username,LastName\na," + name
				file := encode(t, tc.enc, text)
				wantEncodingAsked(t, file)
				for option := range strings.FieldsSeq(tc.options) {
					if got := *mustRead(t, file, Options{Encoding: option}).Rows[0].User.LastName; got != name {
						t.Errorf("%s: got %q", option, got)
					}
					wantFaults(t, text, Options{Encoding: option}, "the file is UTF-8")
				}
			})
		}
	}
	// The second byte of ポ is that of the separator.
	if got := *mustRead(t, encode(t, japanese.ShiftJIS, "Username|LastName\na|ポール"), Options{Encoding: "cp932"}).Rows[0].User.LastName; got != "ポール" {
		t.Errorf("got %q", got)
	}
	for _, text := range []string{"Username,Password\na,granite 李娜 kettle moon", "Username,Email,停用\na,,1", "用户,李娜\na,b"} {
		wantEncodingAsked(t, encode(t, simplifiedchinese.GBK, text))
	}
}

func TestShortNamesAreNotTakenForEastAsian(t *testing.T) {
	for _, name := range []string{"Öz", "ÅS", "Léa", "É", "Þóra", "’t Hooft", "3º B", "20 °C"} {
		mustRead(t, encode(t, charmap.Windows1252, "Username,LastName\na,"+name), Options{})
	}
	for _, name := range []string{"Öz", "Zoë", "É", "élan", "Юн", "بدر", "李"} {
		mustRead(t, "Username,LastName\na,"+name, Options{})
	}
}
